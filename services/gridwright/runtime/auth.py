"""Bearer tokens, and the roles that they carry."""

import enum
import hashlib
from dataclasses import dataclass
from pathlib import Path

from gridwright.runtime.config import Security
from gridwright.runtime.errors import Forbidden, Unauthenticated
from gridwright.tables import InputError

MIN_TOKEN_LENGTH = 16


class Role(enum.IntEnum):
    READER = 1
    PLANNER = 2
    ADMIN = 3


@dataclass(frozen=True)
class Caller:
    name: str
    role: Role


ANONYMOUS = Caller("anonymous", Role.PLANNER)


class Tokens:
    """Without a tokens file, every call but an admin's is open. With one, every call needs a token.

    Only digests are kept, so the time that a look-up takes tells nothing of a token.
    """

    def __init__(self, security: Security) -> None:
        self._are_required = security.tokens_file is not None
        self._callers = _read(security.tokens_file) if security.tokens_file else {}
        if security.admin_token:
            self._callers[_digest(security.admin_token)] = Caller("admin", Role.ADMIN)

    def admit(self, authorization: str, needed: Role) -> Caller:
        """The caller whom an authorization header names, if their role is high enough."""
        scheme, _, token = authorization.partition(" ")
        caller = self._callers.get(_digest(token.strip())) if scheme.lower() == "bearer" else None
        if caller is None and not self._are_required:
            if needed <= ANONYMOUS.role:
                return ANONYMOUS
            if not self._callers:
                raise Forbidden("admin calls are off, since the service has no admin token")
        role = needed.name.lower()
        if caller is None:
            fault = "the token is wrong" if authorization else "no token was given"
            raise Unauthenticated(f"{fault}; this call needs a token with the {role} role")
        if caller.role < needed:
            raise Forbidden(f"this call needs the {role} role, not {caller.role.name.lower()}")
        return caller


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()


def _read(path: Path) -> dict[bytes, Caller]:
    """Lines of "name role token". An error never quotes a line, which holds a secret."""
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except (OSError, UnicodeError) as error:
        raise InputError(f"the tokens file {path} cannot be read: {type(error).__name__}") from None
    callers: dict[bytes, Caller] = {}
    for number, line in enumerate(lines, 1):
        words = line.split()
        if not words or words[0].startswith("#"):
            continue
        place = f"{path}, line {number}"
        if len(words) != 3 or words[1].upper() not in Role.__members__:
            raise InputError(
                f"{place}: must be a name, then reader, planner or admin, then a token"
            )
        if len(words[2]) < MIN_TOKEN_LENGTH:
            raise InputError(f"{place}: a token must have at least {MIN_TOKEN_LENGTH} characters")
        if _digest(words[2]) in callers:
            raise InputError(f"{place}: this token is listed twice")
        callers[_digest(words[2])] = Caller(words[0], Role[words[1].upper()])
    if not callers:
        raise InputError(f"the tokens file {path} lists no token")
    return callers
