"""The simulation service: verifies every solver's plan, evaluates plans and simulates them."""

from gridwright.runtime.service import Service
from gridwright.runtime.state import queues
from gridwright.simulation.api import SimulationService
from gridwright.simulation.verifier import Verifier
from gridwright.v1.simulation_pb2_grpc import add_SimulationServiceServicer_to_server


def equip(service: Service) -> None:
    state, limits = service.state, service.config.limits
    service.answer(add_SimulationServiceServicer_to_server, SimulationService(state, limits))
    # Verifying has slots of its own, so that long simulations hold up no solve.
    service.consume(queues.SOLVED, Verifier(state, limits).on_solved, service.slots + 2)
    service.work_on("simulation")
