"""The simulation service: verifies every solver's plan, evaluates plans and simulates them."""

from nats.aio.msg import Msg

from gridwright.runtime.service import Service
from gridwright.runtime.state import queues
from gridwright.simulation.api import SimulationService
from gridwright.simulation.checker import Checker
from gridwright.simulation.verifier import Verifier
from gridwright.v1.simulation_pb2_grpc import add_SimulationServiceServicer_to_server

_SPARE_CHECKS = 4


def equip(service: Service) -> None:
    state, limits = service.state, service.config.limits
    # Verifying and evaluating each have slots of their own, so neither waits for the other or for
    # a long simulation. The spare ones keep both going beside a few checks that hang.
    slots = service.slots + _SPARE_CHECKS
    checker = Checker(limits, 3 * slots + 1)
    service.closers.append(checker.close)
    servicer = SimulationService(state, limits, checker, slots)
    service.answer(add_SimulationServiceServicer_to_server, servicer)
    verifier = Verifier(state, limits, checker, service.leases, service.overdue)
    service.consume(queues.SOLVED, verifier.on_solved, slots)
    service.consume(queues.RECHECKS, verifier.on_recheck, slots)
    service.work_on("simulation")

    async def prepare(event: Msg) -> None:
        checker.prepare(event.subject.split(".")[2])

    service.listen("gridwright.events.*.*.running", prepare)
