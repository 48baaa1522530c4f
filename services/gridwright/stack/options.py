"""The options for the services that the supervisor must know as well."""

import argparse
import contextlib
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field

from gridwright.runtime.config import Config


@dataclass(frozen=True)
class ServeOptions:
    arguments: Sequence[str]
    """For every service's command line, without the admin token."""
    admin_token: str = field(repr=False)
    drain_seconds: float
    tls_certificate: str


def read_options(arguments: Sequence[str]) -> ServeOptions:
    """As `serve` reads them: an option wins over its variable. `serve` reports any mistake."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    for name in ("admin-token", "drain-seconds", "tls-cert"):
        variable = f"GRIDWRIGHT_{name.replace('-', '_').upper()}"
        parser.add_argument(f"--{name}", nargs="?", default=os.environ.get(variable))
    known, _ = parser.parse_known_args(_joined(arguments))
    drain_seconds = Config.drain_seconds
    with contextlib.suppress(TypeError, ValueError):
        drain_seconds = float(known.drain_seconds)
    return ServeOptions(
        [word for word in _joined(arguments) if not word.startswith("--admin-token=")],
        known.admin_token or "",
        drain_seconds if math.isfinite(drain_seconds) else 1e9,
        known.tls_cert or "",
    )


def _joined(arguments: Sequence[str]) -> list[str]:
    """With the admin token as one word, since it may begin with a dash."""
    words: list[str] = []
    for word in arguments:
        if words[-1:] == ["--admin-token"]:
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words
