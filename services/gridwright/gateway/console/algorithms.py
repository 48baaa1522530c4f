"""The page Algorithms and workers."""

from starlette.responses import Response

from gridwright.client import ServiceError
from gridwright.gateway.console.rendering import render
from gridwright.gateway.console.site import Site, all_problems
from gridwright.gateway.errors import as_refusal
from gridwright.gateway.visit import Visit
from gridwright.runtime.contract import SOLVERS

site = Site()


@site.get("/algorithms")
async def show_algorithms(visit: Visit) -> Response:
    endpoints = await visit.call(visit.client.services)
    waiting = {queue.kind: queue.waiting for queue in await visit.call(visit.client.queues)}
    pools = [
        {
            "kind": kind,
            "workers": len(workers),
            "slots": sum(worker.slots for worker in workers),
            "busy": sum(worker.busy_slots for worker in workers),
            "waiting": waiting.get(kind, 0),
        }
        for kind in (*SOLVERS, "simulation")
        for workers in [[endpoint for endpoint in endpoints if endpoint.service == kind]]
    ]
    try:
        versions, fault = await visit.call(visit.client.plugins.list), ""
    except ServiceError as error:  # The page must still show which workers are missing.
        versions, fault = [], f"the algorithms cannot be listed: {as_refusal(error).detail}"
    algorithms = [
        (problem.title, [v for v in versions if v.algorithm.problem == problem.name])
        for problem in await all_problems(visit)
    ]
    return render(visit, "algorithms.html", pools=pools, algorithms=algorithms, fault=fault)
