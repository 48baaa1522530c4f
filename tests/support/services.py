"""Real NATS servers and real service processes, on loopback."""

import asyncio
import contextlib
import signal
import subprocess
import urllib.request

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc
from prometheus_client.parser import text_string_to_metric_families

from gridwright import Client
from gridwright.runtime.config import BusConfig
from gridwright.runtime.contract import ENDED, SERVICES
from gridwright.runtime.state import State, layout
from gridwright.stack import nats_server
from gridwright.stack.probes import claim_ports, is_ready, readiness
from gridwright.v1.events_pb2 import Event
from tests.support.commands import GRIDWRIGHT, environment, read_json, until

ADMIN_TOKEN = "admin-token-of-the-tests"


class Process:
    """A process that a test may kill and start again."""

    def __init__(self, command, log, own_session=False, **variables):
        self._own_session = own_session
        self.command, self.log, self.variables = [str(word) for word in command], log, variables
        self.start()

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self.command,
                stdout=log,
                stderr=log,
                env=environment(**self.variables),
                start_new_session=self._own_session,
            )

    @contextlib.contextmanager
    def paused(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def stop(self, how=signal.SIGKILL):
        self.process.send_signal(how)
        return self.process.wait()


class Up:
    """`gridwright up` in a folder. It has a gateway only with the option --gateway."""

    def __init__(self, folder, *options, **variables):
        self.folder = folder / "stack"
        command = [*GRIDWRIGHT, "up", "--dir", self.folder, "--port", 0, *options]
        self._start = lambda: Process(command, folder / "up.log", **variables)

    def __enter__(self):
        self.up = self._start()
        file = self.folder / "endpoints.json"
        until(lambda: file.exists() or self.up.process.poll() is not None)
        assert file.exists(), self.up.log.read_text()
        self.server, self.nats = self.endpoints["server"], self.endpoints["nats"]
        self.token = self.endpoints["admin_token"]
        self.client = Client(self.server, token=self.token)
        return self

    def __exit__(self, *exception):
        self.client.close()
        self.up.stop(signal.SIGTERM)

    @property
    def endpoints(self):
        return read_json(self.folder / "endpoints.json")

    def service(self, name):
        return next(entry for entry in self.endpoints["services"] if entry["name"] == name)

    def metric(self, name, **labels):
        """The sum over all services of the samples with this name and these labels."""
        return sum(metric(s["metrics"], name, **labels) for s in self.endpoints["services"])


class System(contextlib.ExitStack):
    """NATS nodes and `gridwright serve` processes, with nothing that restarts them."""

    def __init__(
        self,
        folder,
        *options,
        nodes=1,
        nats_settings="",
        store_settings="",
        services=SERVICES,
        **variables,
    ):
        super().__init__()
        self._store_settings = store_settings
        folder.mkdir(exist_ok=True)
        self.folder, self._options = folder, options
        self._variables = {"GRIDWRIGHT_ADMIN_TOKEN": ADMIN_TOKEN} | variables
        self._plan = nodes, nats_settings, services
        self.services = []

    def __enter__(self):
        count, settings, services = self._plan
        ports = claim_ports(0, 2 * count)
        self.nats = ",".join(f"nats://test:nats-password@127.0.0.1:{p}" for p in ports[:count])
        try:
            self.nodes = [self._node(index, count, ports, settings) for index in range(count)]
            for started in [self.serve(name, wait=False) for name in services]:
                self.await_ready(started)
        except BaseException:
            self.close()
            raise
        if services:
            self.server = ",".join(service.grpc for service in self.services)
            self.client = self.enter_context(Client(self.server, token=ADMIN_TOKEN))
        return self

    def serve(self, name, *options, wait=True, **variables):
        grpc, metrics = (f"127.0.0.1:{port}" for port in claim_ports(0, 2))
        command = [*GRIDWRIGHT, "serve", name, "--listen", grpc, "--metrics", metrics]
        service = Process(
            [*command, *self._options, *options],
            self.folder / f"{name}-{len(self.services)}.log",
            **{"GRIDWRIGHT_NATS": self.nats} | self._variables | variables,
        )
        self.callback(service.stop)
        service.name, service.grpc, service.metrics = name, grpc, metrics
        self.services.append(service)
        return self.await_ready(service) if wait else service

    def await_ready(self, service):
        port = int(service.metrics.rpartition(":")[2])
        until(lambda: is_ready(port) or service.process.poll() is not None)
        assert service.process.poll() is None, service.log.read_text()
        return service

    def service(self, name):
        return next(service for service in self.services if service.name == name)

    def _node(self, index, count, ports, settings):
        text = (
            f'server_name: node{index}\nlisten: "127.0.0.1:{ports[index]}"\n'
            'authorization { user: test, password: "nats-password" }\n'
            f'jetstream {{ store_dir: "{self.folder}/node{index}", sync_interval: always\n'
            f"{self._store_settings} }}\n"
        )
        if count > 1:
            routes = ", ".join(f'"nats://127.0.0.1:{port}"' for port in ports[count:])
            listen = f"127.0.0.1:{ports[count + index]}"
            text += f'cluster {{ name: test, listen: "{listen}", routes: [{routes}] }}\n'
        file = self.folder / f"node{index}.conf"
        file.write_text(text + settings)
        node = Process([nats_server.binary(), "--config", file], file.with_suffix(".log"))
        self.callback(node.stop)
        return node


@contextlib.contextmanager
def lone_nats(folder, settings):
    """The address of a NATS server that has only these settings."""
    address = f"127.0.0.1:{claim_ports(0, 1)[0]}"
    file = folder / "nats.conf"
    file.write_text(f'listen: "{address}"\njetstream {{ store_dir: "{folder}" }}\n{settings}')
    node = Process([nats_server.binary(), "--config", file], file.with_suffix(".log"))
    try:
        until(lambda: "Server is ready" in node.log.read_text() or node.process.poll() is not None)
        assert node.process.poll() is None, node.log.read_text()
        yield address
    finally:
        node.stop()


def readyz(address):
    """The status line of /readyz, and the cause if it is not ready."""
    return readiness(int(address.rpartition(":")[2]))


def grpc_health(address):
    with grpc.insecure_channel(address) as channel:
        status = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest()).status
    return health_pb2.HealthCheckResponse.ServingStatus.Name(status)


def scrape(address):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{address}/metrics") as response:
        return response.read().decode()


def metric(address, name, **labels):
    return sum(
        sample.value
        for family in text_string_to_metric_families(scrape(address))
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    )


def with_state(urls, action, **settings):
    """The result of `await action(state)` on a connection of the test's own."""

    async def main():
        state = await State.open(BusConfig(urls, **settings))
        try:
            return await action(state)
        finally:
            await state.bus.close()

    return asyncio.run(main())


def events(urls, subject="gridwright.events.>"):
    """Every retained event on these subjects, in order."""

    async def collect(state):
        stored = state.bus.messages(layout.EVENTS, subject=subject)
        return [Event.FromString(message.data) async for message in stored]

    return with_state(urls, collect)


def endings(system, job_id):
    """The types of a job's final events, once it has one."""

    def ended():
        found = events(system.nats, f"gridwright.events.*.{job_id}.*")
        return [event.type for event in found if event.type in ENDED]

    return until(ended)


def play(client, steps, algorithm="puppet", gate="", **options):
    """Submit a job in which the puppet follows these steps, and return its id."""
    parameters = {"steps": steps, "gate": str(gate)}
    return client.submit(
        "expansion", "example:garver", algorithm=algorithm, parameters=parameters, **options
    ).id


def await_plan(client, job_id):
    """Wait until a running job has saved a plan."""
    until(lambda: client.jobs.get(job_id).progress.HasField("objective"))


def install(client, file, name="puppet", version="1.0.0"):
    client.plugins.add(file)
    client.plugins.activate("expansion", name, version)
