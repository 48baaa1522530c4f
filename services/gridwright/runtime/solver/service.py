"""What the exact and heuristic services are made of. They differ in the queue that they work on."""

from gridwright.runtime import metrics
from gridwright.runtime.service import Service
from gridwright.runtime.solver.api import SolverService
from gridwright.runtime.solver.plugin_api import PluginService
from gridwright.runtime.solver.releases import LISTING, Releases
from gridwright.v1.plugins_pb2_grpc import add_PluginServiceServicer_to_server
from gridwright.v1.solver_pb2_grpc import add_SolverServiceServicer_to_server


def equip_solver(service: Service, kind: str) -> None:
    state = service.state
    releases = Releases(state)
    solver = SolverService(state, releases, service.config.limits)
    service.answer(add_SolverServiceServicer_to_server, solver)
    service.answer(
        add_PluginServiceServicer_to_server, PluginService(state, releases, service.runner)
    )
    service.listen(LISTING, releases.on_listing)
    service.work_on(kind)

    async def describe_plugins() -> None:
        everything = await releases.all()
        metrics.PLUGINS.clear()
        for release in everything.values():
            for key, stored in release.versions().items():
                if (info := stored.algorithm).kind == kind:
                    labels = info.problem, info.name, info.version, kind, release.role(key)
                    metrics.PLUGINS.labels(*labels).set(1)

    service.refreshers.append(describe_plugins)
