"""A cluster on test hosts, each a network namespace, with TLS and default settings.

`run_apart` starts a program in a namespace that has no link to the outside. There, `Cluster`
makes a bridge and a namespace for each host. All of them end with their processes.
"""

import contextlib
import datetime
import ipaddress
import json
import os
import re
import shutil
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from gridwright import Client
from gridwright.stack import nats_server
from tests.support.commands import GRIDWRIGHT, environment, until
from tests.support.services import ADMIN_TOKEN, Process

NODES = ("n1", "n2", "n3")
SERVICES = {
    "a": ("instances", "simulation"),
    "b": ("instances", "simulation"),
    "w1": ("heuristic",),
    "w2": ("heuristic",),
}
HOSTS = (*NODES, *SERVICES)
ADDRESS = {host: f"10.77.0.{n}" for n, host in enumerate((*HOSTS, "client"), start=1)}
_ROOT = Path(__file__).parents[2]
_PORT = {"instances": 7400, "simulation": 7401, "heuristic": 7403}
_METRICS_OFFSET = 2000
_PROGRAMS = ("ip", "nft", "unshare", "nsenter", "setpriv")
_WITH_PARENT = ["setpriv", "--pdeathsig", "KILL"]
_TRIAL = "ip link add t0 type bridge && ip link add t1 type veth peer name t2 && nft add table t"


def run_apart(module, *arguments):
    """The JSON that a module prints. Skips the test where namespaces cannot be made."""
    if missing := [p for p in _PROGRAMS if not shutil.which(p)]:
        pytest.skip(f"needs {', '.join(missing)}, from iproute2, nftables and util-linux")
    as_root = ["--user", "--map-root-user"] if os.geteuid() else []
    apart = ["unshare", *as_root, "--net", *_WITH_PARENT]
    trial = subprocess.run([*apart, "sh", "-c", _TRIAL], capture_output=True, text=True)
    if trial.returncode:
        pytest.skip(f"may not make network namespaces: {trial.stderr.strip()}")
    done = subprocess.run(
        [*apart, sys.executable, "-m", module, *map(str, arguments)],
        stdout=subprocess.PIPE,
        cwd=_ROOT,
        env={name: value for name, value in environment().items() if "proxy" not in name.lower()},
        check=True,
    )
    return json.loads(done.stdout)


class Cluster(contextlib.ExitStack):
    """Start and restart processes from the main thread only: they end with their thread."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.certificate, self.key = folder, folder / "tls.crt", folder / "tls.key"
        self.nats = ",".join(f"tls://gridwright:password@{ADDRESS[node]}:4222" for node in NODES)
        self._holders = {}

    def __enter__(self):
        assert _run("ip", "-o", "link").count("\n") == 1, "this must run through run_apart"
        self._make_network()
        self._write_certificate()
        os.environ["SSL_CERT_FILE"] = str(self.certificate)  # For the test's own NATS clients.
        (self.folder / "tokens").write_text(f"tester admin {ADMIN_TOKEN}\n")
        self.nodes = [self._start_node(node) for node in NODES]
        self.services = [self._serve(host, name) for host in SERVICES for name in SERVICES[host]]
        until(self.is_ready, 180)
        seeds = ",".join(service.grpc for service in self.services)
        self.client = self.enter_context(Client(seeds, token=ADMIN_TOKEN, tls_ca=self.certificate))
        return self

    def is_ready(self):
        for service in self.services:
            assert service.process.poll() is None, service.log.read_text()
        pages = [f"{service.metrics}/readyz" for service in self.services]
        return all(map(_get, [*pages, *(f"{ADDRESS[node]}:8222/healthz" for node in NODES)]))

    def monitor(self, node, page):
        return json.loads(until(lambda: _get(f"{ADDRESS[node]}:8222/{page}")))

    def clients_of(self, node):
        """The host of each service that uses a node."""
        hosts = {address: host for host, address in ADDRESS.items()}
        connections = self.monitor(node, "connz")["connections"]
        return [hosts[entry["ip"]] for entry in connections if entry.get("name") != "visit"]

    def drop(self, host, packets):
        """Have a host drop the arriving packets that match this expression of nftables."""
        chain = f"chain input {{ type filter hook input priority 0; {packets} drop; }}"
        _run(*self._inside(host), "nft", "-f", "-", input=f"table ip cuts {{ {chain}; }}")

    def deafen(self, host, others):
        self.drop(host, f"ip saddr {{ {', '.join(ADDRESS[other] for other in others)} }}")

    def cut(self, host, others):
        self.deafen(host, others)
        for other in set(others) - {"client"}:
            self.deafen(other, [host])

    def heal(self, hosts=HOSTS):
        for host in hosts:
            _run(*self._inside(host), "nft", "flush", "ruleset")

    def _make_network(self):
        own = ["link add bridge0 type bridge", f"addr add {ADDRESS['client']}/24 dev bridge0"]
        _run("ip", "-batch", "-", input="\n".join([*own, "link set bridge0 up", "link set lo up"]))
        for host in HOSTS:
            command = ["unshare", "--net", *_WITH_PARENT, "sh", "-c", "echo; exec sleep infinity"]
            holder = self._holders[host] = subprocess.Popen(command, stdout=subprocess.PIPE)
            self.callback(holder.kill)
            holder.stdout.readline()
            cable = f"link add to-{host} type veth peer name eth0 netns {holder.pid}"
            _run("ip", "-batch", "-", input=f"{cable}\nlink set to-{host} master bridge0 up")
            setup = f"link set lo up\naddr add {ADDRESS[host]}/24 dev eth0\nlink set eth0 up"
            _run(*self._inside(host), "ip", "-batch", "-", input=setup)

    def _write_certificate(self):
        """One that signs itself, for all hosts."""
        key = ec.generate_private_key(ec.SECP256R1())
        name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "test hosts")])
        now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
        addresses = [x509.IPAddress(ipaddress.ip_address(text)) for text in ADDRESS.values()]
        certificate = (
            x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
            .add_extension(x509.SubjectAlternativeName(addresses), critical=False)
            .sign(key, hashes.SHA256())
        )
        pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
        self.certificate.write_bytes(certificate.public_bytes(pem))
        self.key.write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain))

    def _start_node(self, node):
        """With the configuration that is shipped."""
        text = (_ROOT / "deploy/nats/cluster.conf").read_text(encoding="utf-8")
        places = {f"nats-{n}.nats": ADDRESS[other] for n, other in enumerate(NODES)}
        places |= {"/tls/ca.crt": self.certificate, "/tls/": f"{self.folder}/"}
        places |= {"/data": self.folder / node, "$POD_NAME": node, "$NATS_PASSWORD": "password"}
        text = re.sub("|".join(map(re.escape, places)), lambda found: str(places[found[0]]), text)
        (file := self.folder / f"{node}.conf").write_text(text)
        return self._start(node, "nats", [nats_server.binary(), "--config", file])

    def _serve(self, host, name):
        grpc = f"{ADDRESS[host]}:{_PORT[name]}"
        metrics = f"{ADDRESS[host]}:{_PORT[name] + _METRICS_OFFSET}"
        options = ["--listen", grpc, "--metrics", metrics, "--nats", self.nats]
        options += ["--tokens-file", self.folder / "tokens", "--nats-ca", self.certificate]
        options += ["--tls-cert", self.certificate, "--tls-key", self.key]
        service = self._start(host, name, [*GRIDWRIGHT, "serve", name, *options])
        service.grpc, service.metrics = grpc, metrics
        return service

    def _start(self, host, name, command):
        log = self.folder / f"{host}-{name}.log"
        process = Process([*self._inside(host), *_WITH_PARENT, *command], log)
        process.host, process.name = host, name
        self.callback(process.stop)
        return process

    def _inside(self, host):
        return ["nsenter", f"--net=/proc/{self._holders[host].pid}/ns/net"]


def _run(*command, **options):
    return subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE, **options).stdout


def _get(address):
    """The body of a successful answer, or None."""
    url = f"http://{address}"
    with contextlib.suppress(OSError), urllib.request.urlopen(url, timeout=5) as response:
        return response.read()
