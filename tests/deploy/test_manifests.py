"""The deployment files, checked and run as far as is possible without a container engine.

Every address is moved to loopback, and every mounted path into the test's folder.
"""

import contextlib
import re
import resource
import signal
import ssl
import string
import subprocess
import sys
import tomllib
from pathlib import Path

import httpx
import kubernetes_validate
import psutil
import pytest
import trustme
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from gridwright import Client
from gridwright.runtime.contract import HAND_BACK_SECONDS, SERVICES
from gridwright.stack import nats_server
from gridwright.stack.probes import claim_ports, is_ready
from gridwright.v1.storage_pb2 import KeyRecord
from tests.support.commands import GRIDWRIGHT, is_running, until
from tests.support.services import Process, with_state

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
ALL = (*SERVICES, "gateway")


def manifests():
    files = yaml.safe_load((DEPLOY / "kustomization.yaml").read_text())["resources"]
    return [entry for file in files for entry in yaml.safe_load_all((DEPLOY / file).read_text())]


def moved(text, places):
    return re.sub("|".join(map(re.escape, places)), lambda match: str(places[match[0]]), text)


def start_nats(stack, folder, name, places, *options, **variables):
    """Through run.sh, which signals its whole process group and so needs one of its own."""
    config = folder / f"{variables.get('POD_NAME', 'nats')}.conf"
    config.write_text(text := moved((DEPLOY / "nats" / name).read_text(), places))
    assert "0.0.0.0" not in text
    variables |= {"NATS_SERVER": nats_server.binary(), "NATS_STORE": folder}
    command = ["sh", DEPLOY / "nats" / "run.sh", "--config", config, *options]
    node = Process(command, config.with_suffix(".log"), own_session=True, **variables)
    stack.callback(node.stop, signal.SIGTERM)
    return node


def solve_on(stack, folder, services, scheme="http", token=None, tls_ca=None):
    """Start each (arguments, variables) as a service, and solve through the last, the gateway."""
    ports = claim_ports(0, 2 * len(services))
    listens = [f"127.0.0.1:{port}" for port in ports[::2]]
    names = {
        f"{name}{domain}:7400": listen
        for name, listen in zip(SERVICES, listens, strict=False)
        for domain in ("", ".gridwright.svc")
    }
    for (arguments, variables), listen, metrics in zip(services, listens, ports[1::2], strict=True):
        addresses = names | {"0.0.0.0:7400": listen, "0.0.0.0:9400": f"127.0.0.1:{metrics}"}
        variables = {name: moved(value, addresses) for name, value in variables.items()}
        assert arguments[2:3] == ["--advertise"] or arguments == ["serve", "gateway"]
        command = [*GRIDWRIGHT, *arguments[:3], *[listen] * (len(arguments) > 2)]
        stack.callback(Process(command, folder / f"{arguments[1]}.log", **variables).stop)
    until(lambda: all(map(is_ready, ports[1::2])))
    with Client(listens[0], token=token, tls_ca=tls_ca) as client:
        job_id = client.solve("expansion", "example:garver").run_id
    answer = httpx.get(
        f"{scheme}://{listens[-1]}/v1/jobs/{job_id}",
        headers={"Authorization": f"Bearer {token}"} if token else {},
        verify=ssl.create_default_context(cafile=tls_ca),
        trust_env=False,
        timeout=90,
    )
    return answer.json()["progress"]["objective"]


def test_the_manifests_match_the_kubernetes_schema():
    for manifest in manifests():
        if manifest["kind"] != "ScaledObject":
            assert kubernetes_validate.validate(manifest, "1.32", strict=True)


def test_the_image_copies_what_exists_and_does_not_run_as_root():
    text = (DEPLOY / "Dockerfile").read_text()
    allowed = (ROOT / ".dockerignore").read_text().split()
    for sources in re.findall(r"^COPY (?!--from)(.*) \S+$", text, re.M):
        for source in sources.split():
            assert (ROOT / source).exists()
            assert f"!{source}" in allowed
    assert re.findall(r"^USER (.*)", text, re.M) == ["10001"]


@pytest.mark.slow
def test_the_image_has_every_extra_at_the_version_tested():
    def pins(name):
        return set(
            re.findall(r"^([\w.-]+)==(\S+)", (ROOT / "requirements" / name).read_text(), re.M)
        )

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    needed = {canonicalize_name(Requirement(line).name) for group in groups for line in group}
    assert needed <= {name for name, _ in pins("image.lock")}, "run make lock"
    assert pins("image.lock") <= pins("dev.lock"), "run make lock"


def test_every_pod_has_a_disruption_budget_and_time_to_start_and_to_drain():
    found = {(entry["kind"], entry["metadata"]["name"]): entry for entry in manifests()}
    drain_seconds = float(found["ConfigMap", "gridwright"]["data"]["GRIDWRIGHT_DRAIN_SECONDS"])
    for kind, name in [("StatefulSet", "nats"), *(("Deployment", name) for name in ALL)]:
        workload = found[kind, name]["spec"]
        assert found["PodDisruptionBudget", name]["spec"]["selector"] == workload["selector"]
        pod = workload["template"]["spec"]
        assert "startupProbe" in pod["containers"][0]
        if name != "nats":
            pause = float(pod["containers"][0]["lifecycle"]["preStop"]["exec"]["command"][1])
            assert pause + drain_seconds + HAND_BACK_SECONDS < pod["terminationGracePeriodSeconds"]


def test_the_commands_of_compose_run(tmp_path):
    text = re.sub(r"\$\{(\w+):[^}]*\}", r"${\1}", (DEPLOY / "compose.yaml").read_text())
    secrets = dict.fromkeys(["NATS_PASSWORD", "GRIDWRIGHT_ADMIN_TOKEN", "GRAFANA_PASSWORD"], "hush")
    secrets |= {"GRIDWRIGHT_SESSION_KEY": "hush" * 4, "GRIDWRIGHT_PUBLIC_URL": "''"}
    port, monitor = claim_ports(0, 2)
    text = string.Template(text).substitute(secrets).replace("@nats:4222", f"@127.0.0.1:{port}")
    compose = yaml.safe_load(text)["services"]
    assert all(p.startswith("127.0.0.1:") for s in compose.values() for p in s.get("ports", []))
    assert [name for name in compose if "build" in compose[name]] == ["instances"]
    with contextlib.ExitStack() as stack:
        places = {"0.0.0.0:4222": f"127.0.0.1:{port}", "/data": tmp_path / "data"}
        nats = yaml.safe_load(moved(yaml.safe_dump(compose["nats"]), {"8222": monitor}))
        options = nats["command"][2:]
        start_nats(stack, tmp_path, "single.conf", places, *options, **nats["environment"])
        services = [(compose[name]["command"], compose[name]["environment"]) for name in ALL]
        assert solve_on(stack, tmp_path, services) == 110
        assert httpx.get(nats["healthcheck"]["test"][-1], trust_env=False).status_code == 200
        (check,) = {compose[name]["healthcheck"]["test"][-1] for name in ALL}
        probes = re.search(r"metrics on ([\d.:]+)", (tmp_path / "gateway.log").read_text())[1]
        subprocess.run([sys.executable, "-c", moved(check, {"127.0.0.1:9400": probes})], check=True)


@pytest.mark.slow
def test_the_commands_of_kubernetes_run_on_a_cluster_with_tls(tmp_path):
    authority, token = trustme.CA(), "the-token-of-the-planner"
    issued = authority.issue_cert("127.0.0.1")
    authority.cert_pem.write_to_path(tmp_path / "ca.crt")
    issued.cert_chain_pems[0].write_to_path(tmp_path / "tls.crt")
    issued.private_key_pem.write_to_path(tmp_path / "tls.key")
    (tmp_path / "tokens").write_text(f"platform planner {token}\n")
    mounts = {"/tls/": f"{tmp_path}/", "/secrets/": f"{tmp_path}/"}
    addresses = [f"127.0.0.1:{port}" for port in claim_ports(0, 9)]
    routes = {f"nats-{n}.nats:6222": addresses[3 + n] for n in range(3)}
    found = {(entry["kind"], entry["metadata"]["name"]): entry for entry in manifests()}
    variables = {k: moved(v, mounts) for k, v in found["ConfigMap", "gridwright"]["data"].items()}
    variables["GRIDWRIGHT_NATS"] = ",".join(f"tls://gridwright:hush@{a}" for a in addresses[:3])
    with contextlib.ExitStack() as stack:
        for n in range(3):
            own = dict(
                zip(("0.0.0.0:4222", "0.0.0.0:6222", "0.0.0.0:8222"), addresses[n::3], strict=True)
            )
            places = own | routes | mounts | {"/data": tmp_path / f"data{n}"}
            start_nats(
                stack, tmp_path, "cluster.conf", places, POD_NAME=f"nats-{n}", NATS_PASSWORD="hush"
            )
        pods = [found["Deployment", name]["spec"]["template"]["spec"] for name in ALL]
        containers = [pod["containers"][0] for pod in pods]
        own = [
            {e["name"]: moved(e["value"], mounts) for e in c["env"] if "value" in e}
            for c in containers
        ]
        services = [(c["args"], variables | more) for c, more in zip(containers, own, strict=True)]
        assert solve_on(stack, tmp_path, services, "https", token, tmp_path / "ca.crt") == 110


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can limit another process's files")
def test_nats_is_restarted_after_a_write_error_and_stops_with_its_script(tmp_path):
    address = f"127.0.0.1:{claim_ports(0, 1)[0]}"
    places = {"0.0.0.0:4222": address, "/data": tmp_path / "data"}

    def server():
        (found,) = [p for p in script.children(recursive=True) if p.name() == "nats-server"]
        return found

    async def write_through_an_error(state):
        first = server()
        resource.prlimit(first.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
        await state.jobs.keys.put("key", KeyRecord(request="kept"))
        return first, (await state.jobs.keys.get("key")).request

    with contextlib.ExitStack() as stack:
        node = start_nats(stack, tmp_path, "single.conf", places, NATS_PASSWORD="hush")
        script = psutil.Process(node.process.pid)
        first, read = with_state(f"nats://gridwright:hush@{address}", write_through_an_error)
        second = server()
    assert (read, node.process.returncode) == ("kept", 0)
    assert first != second
    assert not is_running(second)
