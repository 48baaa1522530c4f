"""Runs a library in a process of its own, since a damaged file can crash or hang it."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from gridwright.problems.exchange.files import refusal

_MAX_SECONDS = 300


def ask(script: Path, request: Any, source: Path, library: str) -> Any:
    """The JSON that a script prints last, given JSON. It runs in an empty temporary folder."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            done = subprocess.run(
                [sys.executable, "-P", "-B", str(script)],
                input=json.dumps(request).encode(),
                capture_output=True,
                cwd=folder,
                timeout=_MAX_SECONDS,
                check=True,
            )
            return json.loads(done.stdout.splitlines()[-1])
        except subprocess.TimeoutExpired:
            cause = f"did not finish reading it in {_MAX_SECONDS} s"
        except (subprocess.CalledProcessError, ValueError, IndexError):
            cause = "failed while reading it"
    raise refusal(source, f"{library} {cause}; the file is damaged or too large")
