"""The files with which a service proves itself to NATS, checked before they are used."""

import re
import ssl
from typing import Any

from gridwright.runtime.config import BusConfig
from gridwright.tables import InputError

_USER_AND_SEED = re.compile(rb"BEGIN NATS USER JWT.*BEGIN USER NKEY SEED", re.DOTALL)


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
