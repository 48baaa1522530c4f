"""The passwords and files with which a service proves itself to NATS."""

import re
import ssl
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from gridwright.runtime.config import BusConfig
from gridwright.tables import InputError

_USER_AND_SEED = re.compile(rb"BEGIN NATS USER JWT.*BEGIN USER NKEY SEED", re.DOTALL)
_NEXT_URL = re.compile(r",\s*(?=(?:nats|tls|wss?)://)")
_URL = re.compile(r"(?P<scheme>\w+://)?(?:(?P<secret>.*)@)?(?P<hosts>.*)", re.DOTALL)


@dataclass(frozen=True, repr=False)
class Login:
    """What to connect with. `hosts` are the URLs without any secret, to be shown."""

    urls: tuple[str, ...]
    hosts: tuple[str, ...]
    options: dict[str, Any]


def logins(text: str) -> list[Login]:
    """The ways to read a list of URLs: with its password percent-decoded, and as it is written.

    A password may hold any character, so it is taken out of the URL before that is parsed.
    """
    if not text.strip():
        raise InputError("no NATS server was given: pass --nats, or set GRIDWRIGHT_NATS")
    parts = [_URL.fullmatch(url) for url in _NEXT_URL.split(text.strip())]
    servers = [
        (part["scheme"] or "nats://", part["secret"], host.strip())
        for part in filter(None, parts)
        for host in part["hosts"].split(",")
    ]
    hosts = tuple(host for _, _, host in servers)
    secrets = {secret for _, secret, _ in servers if secret}
    if len(secrets) != 1:  # Each server has its own, which stays in its URL.
        urls = (
            f"{scheme}{secret + '@' if secret else ''}{host}" for scheme, secret, host in servers
        )
        return [Login(tuple(urls), hosts, {})]
    user, colon, password = secrets.pop().partition(":")
    written = {"user": user, "password": password} if colon else {"token": user}
    decoded = {name: unquote(value) for name, value in written.items()}
    bare = tuple(scheme + host for scheme, _, host in servers)
    return [Login(bare, hosts, way) for way in [decoded, written][: 1 + (decoded != written)]]


def connection_options(config: BusConfig) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if config.credentials:
        # nats-py searches a file without a user for ever.
        if not _USER_AND_SEED.search(config.credentials.read_bytes()):
            raise InputError(f"--nats-creds: {config.credentials} lacks a user JWT and its seed")
        options["user_credentials"] = str(config.credentials)
    if config.ca or config.certificate or config.urls.lstrip().startswith("tls:"):
        options["tls"] = _tls_context(config)
    return options


def _tls_context(config: BusConfig) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=config.ca)
    except OSError:
        raise InputError(f"--nats-ca: {config.ca} holds no PEM certificate") from None
    if config.certificate:
        try:
            context.load_cert_chain(config.certificate, config.key, password="")
        except OSError:
            raise InputError(
                f"--nats-cert: {config.certificate} must be a PEM certificate, "
                "and --nats-key its key, without a passphrase"
            ) from None
    return context
