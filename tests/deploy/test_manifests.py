"""The deployment files, checked and run as far as is possible without a container engine.

Every address is moved to loopback, and every mounted path into the test's folder.
"""

import contextlib
import re
import string
from pathlib import Path

import kubernetes_validate
import trustme
import yaml

from gridwright import Client
from gridwright.runtime.contract import SERVICES
from gridwright.stack import nats_server
from gridwright.stack.probes import claim_ports, is_ready
from tests.support.commands import GRIDWRIGHT, until
from tests.support.services import Process

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def manifests():
    files = yaml.safe_load((DEPLOY / "kustomization.yaml").read_text())["resources"]
    return [entry for file in files for entry in yaml.safe_load_all((DEPLOY / file).read_text())]


def moved(text, places):
    return re.sub("|".join(map(re.escape, places)), lambda match: str(places[match[0]]), text)


def start_nats(stack, folder, name, places, **variables):
    config = folder / f"{variables.get('POD_NAME', 'nats')}.conf"
    config.write_text(text := moved((DEPLOY / "nats" / name).read_text(), places))
    assert "0.0.0.0" not in text
    node = Process([nats_server.binary(), "-c", config], config.with_suffix(".log"), **variables)
    stack.callback(node.stop)


def solve_on(stack, folder, services, **client_options):
    """Start each (arguments, variables) as a service, and solve through them."""
    ports = claim_ports(0, 2 * len(services))
    for (arguments, variables), grpc, metrics in zip(
        services, ports[::2], ports[1::2], strict=True
    ):
        assert arguments[2] == "--advertise"
        addresses = {"0.0.0.0:7400": f"127.0.0.1:{grpc}", "0.0.0.0:9400": f"127.0.0.1:{metrics}"}
        variables = {name: moved(value, addresses) for name, value in variables.items()}
        command = [*GRIDWRIGHT, *arguments[:3], f"127.0.0.1:{grpc}"]
        stack.callback(Process(command, folder / f"{arguments[1]}.log", **variables).stop)
    until(lambda: all(map(is_ready, ports[1::2])))
    with Client(f"127.0.0.1:{ports[0]}", **client_options) as client:
        return client.solve("expansion", "example:garver").result.objective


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


def test_the_commands_of_compose_run(tmp_path):
    text = re.sub(r"\$\{(\w+):[^}]*\}", r"${\1}", (DEPLOY / "compose.yaml").read_text())
    secrets = dict.fromkeys(["NATS_PASSWORD", "GRIDWRIGHT_ADMIN_TOKEN", "GRAFANA_PASSWORD"], "hush")
    (port,) = claim_ports(0, 1)
    text = string.Template(text).substitute(secrets).replace("@nats:4222", f"@127.0.0.1:{port}")
    compose = yaml.safe_load(text)["services"]
    assert all(p.startswith("127.0.0.1:") for s in compose.values() for p in s.get("ports", []))
    with contextlib.ExitStack() as stack:
        places = {"0.0.0.0:4222": f"127.0.0.1:{port}", "/data": tmp_path / "data"}
        start_nats(stack, tmp_path, "single.conf", places, **compose["nats"]["environment"])
        services = [(compose[name]["command"], compose[name]["environment"]) for name in SERVICES]
        assert solve_on(stack, tmp_path, services) == 110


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
        pods = [found["Deployment", name]["spec"]["template"]["spec"] for name in SERVICES]
        services = [(pod["containers"][0]["args"], variables) for pod in pods]
        assert solve_on(stack, tmp_path, services, token=token, tls_ca=tmp_path / "ca.crt") == 110
