"""Logins. The encrypted cookie is the whole session, so any replica with the key can read it."""

import base64
import hashlib
import secrets
from functools import cached_property

from cryptography.fernet import Fernet, InvalidToken
from starlette.requests import Request
from starlette.responses import Response

from gridwright.gateway.config import GatewayConfig
from gridwright.runtime.auth import MIN_TOKEN_LENGTH
from gridwright.tables import InputError

SESSION_COOKIE, CSRF_COOKIE = "gridwright_session", "gridwright_csrf"
SESSION_SECONDS = 8 * 3600


class Sessions:
    def __init__(self, config: GatewayConfig) -> None:
        if 0 < len(config.session_key) < MIN_TOKEN_LENGTH:
            raise InputError(f"--session-key must have at least {MIN_TOKEN_LENGTH} characters")
        tokens_file = config.security.tokens_file
        shared = config.session_key.encode() or (tokens_file.read_bytes() if tokens_file else b"")
        self._secret = shared or secrets.token_bytes(32)
        self._is_secure = config.uses_tls or config.public_url.scheme == "https"
        self._path = config.public_url.prefix or "/"

    @cached_property
    def _cipher(self) -> Fernet:
        # A slow derivation, so that a cookie is no quick way to test guesses at the secret.
        key = hashlib.scrypt(self._secret, salt=b"gridwright session", n=2**14, r=8, p=1, dklen=32)
        return Fernet(base64.urlsafe_b64encode(key))

    def begin(self, response: Response, token: str) -> None:
        """Cookies ignore ports, so other servers on this host get it: it must hide the token."""
        sealed = self._cipher.encrypt(token.encode()).decode().rstrip("=")
        self._set(response, SESSION_COOKIE, sealed, SESSION_SECONDS)

    def end(self, response: Response) -> None:
        self._set(response, SESSION_COOKIE, "", 0)

    def token(self, request: Request) -> str | None:
        """The token of the request's session, unless that is missing, forged or too old."""
        if not (sealed := request.cookies.get(SESSION_COOKIE)):
            return None
        padded = sealed + "=" * (-len(sealed) % 4)
        try:
            return self._cipher.decrypt(padded.encode(), ttl=SESSION_SECONDS).decode()
        except InvalidToken:
            return None

    def csrf_token(self, request: Request) -> str:
        """What a form must carry: a digest of two cookies that no other site can read."""
        if not hasattr(request.state, "csrf_nonce"):
            request.state.csrf_nonce = request.cookies.get(CSRF_COOKIE) or secrets.token_hex(16)
        secret = f"{request.state.csrf_nonce} {self.token(request)}"
        return hashlib.sha256(secret.encode()).hexdigest()

    def keep_csrf_nonce(self, request: Request, response: Response) -> None:
        """Set the cookie that `csrf_token` relied on, if the browser has none yet."""
        if hasattr(request.state, "csrf_nonce") and not request.cookies.get(CSRF_COOKIE):
            self._set(response, CSRF_COOKIE, request.state.csrf_nonce, None)

    def _set(self, response: Response, name: str, value: str, seconds: int | None) -> None:
        # Under "strict", a link from an e-mail would come without the cookies. No GET changes data.
        response.set_cookie(
            name,
            value,
            seconds,
            path=self._path,
            secure=self._is_secure,
            httponly=True,
            samesite="lax",
        )
