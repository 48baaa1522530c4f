"""The Python examples of docs/integration.md, against a real stack."""

import re
import subprocess
import sys
from pathlib import Path

from tests.support.commands import environment

ROOT = Path(__file__).parents[2]


def test_the_examples_run(stack, tmp_path):
    page = (ROOT / "docs/integration.md").read_text(encoding="utf-8")
    with_frames, *with_stubs = re.findall(r"^```python\n(.*?)^```", page, re.S | re.M)
    variables = environment(GRIDWRIGHT_SERVER=stack.server, GRIDWRIGHT_NATS=stack.nats)

    def output_of(code):
        command = [sys.executable, "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=variables, text=True)

    output_of(with_frames)
    flags = [f"-I{ROOT / 'proto'}", "--python_out=.", "--grpc_python_out=."]
    protos = ROOT.glob("proto/gridwright/v1/*.proto")
    subprocess.run(
        [sys.executable, "-m", "grpc_tools.protoc", *flags, *protos], cwd=tmp_path, check=True
    )
    (tmp_path / "gridwright/__init__.py").touch()  # So that the stubs hide the installed package.
    assert output_of("import gridwright; print(gridwright.__file__)").startswith(str(tmp_path))
    client, consumer = map(output_of, with_stubs)
    assert client.split()[-1] == "succeeded"
    assert "feasible" in consumer or "optimal" in consumer
