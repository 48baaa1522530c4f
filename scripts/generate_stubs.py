"""Generate the Python code of the proto files, or with --check, fail if it is out of date.

Generated code lacks the protos' comments, so NAME_pb2.json holds them beside it.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet

ROOT = Path(__file__).resolve().parent.parent
PROTO = ROOT / "proto"
PACKAGE = Path("gridwright/v1")


def generate(folder: Path) -> dict[str, str]:
    """Return the text of each generated file by name."""
    files = sorted((PROTO / PACKAGE).glob("*.proto"))
    services = [file for file in files if "\nservice " in file.read_text(encoding="utf-8")]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    descriptors = folder / "descriptors"
    for sources, outputs in (
        (files, [f"--python_out={folder}", f"--mypy_out=quiet:{folder}"]),
        (files, [f"--descriptor_set_out={descriptors}", "--include_source_info"]),
        (services, [f"--grpc_python_out={folder}", f"--mypy_grpc_out=quiet:{folder}"]),
    ):
        if sources:
            command = [sys.executable, "-m", "grpc_tools.protoc", f"-I{PROTO}", *outputs, *sources]
            subprocess.run(command, check=True, env=os.environ | {"PATH": path})
    texts = {file.name: file.read_text(encoding="utf-8") for file in (folder / PACKAGE).iterdir()}
    for file in FileDescriptorSet.FromString(descriptors.read_bytes()).file:
        content = json.dumps(comments(file), indent=1, ensure_ascii=False)
        texts[f"{Path(file.name).stem}_pb2.json"] = content + "\n"
    return texts


def comments(file: FileDescriptorProto) -> dict[str, str]:
    """The comment above each message and field, by "Message" or "Message.field"."""
    names = {}
    for index, message in enumerate(file.message_type):
        path = (file.MESSAGE_TYPE_FIELD_NUMBER, index)
        names[path] = message.name
        for place, field in enumerate(message.field):
            names[*path, message.FIELD_FIELD_NUMBER, place] = f"{message.name}.{field.name}"
    return {
        names[tuple(location.path)]: " ".join(location.leading_comments.split())
        for location in file.source_code_info.location
        if location.leading_comments and tuple(location.path) in names
    }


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
