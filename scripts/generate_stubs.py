"""Generate the Python code of the proto files, or with --check, fail if it is out of date."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROTO = ROOT / "proto"
PACKAGE = Path("gridwright/v1")


def generate(folder: Path) -> dict[str, str]:
    """Return the text of each generated file by name."""
    files = sorted((PROTO / PACKAGE).glob("*.proto"))
    services = [file for file in files if "\nservice " in file.read_text(encoding="utf-8")]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for sources, outputs in (
        (files, [f"--python_out={folder}", f"--mypy_out=quiet:{folder}"]),
        (services, [f"--grpc_python_out={folder}", f"--mypy_grpc_out=quiet:{folder}"]),
    ):
        if sources:
            command = [sys.executable, "-m", "grpc_tools.protoc", f"-I{PROTO}", *outputs, *sources]
            subprocess.run(command, check=True, env=os.environ | {"PATH": path})
    return {file.name: file.read_text(encoding="utf-8") for file in (folder / PACKAGE).iterdir()}


def main() -> None:
    target = ROOT / "services" / PACKAGE
    with tempfile.TemporaryDirectory() as folder:
        wanted = generate(Path(folder))
    present = {file.name: file.read_text(encoding="utf-8") for file in target.glob("*_pb2*")}
    stale = sorted(name for name in wanted | present if wanted.get(name) != present.get(name))
    if stale and "--check" in sys.argv:
        sys.exit(f"Generated code is out of date; run `make proto`: {', '.join(stale)}")
    for name in stale:
        if name in wanted:
            (target / name).write_text(wanted[name], encoding="utf-8")
        else:
            (target / name).unlink()


if __name__ == "__main__":
    main()
