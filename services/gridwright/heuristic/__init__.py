"""The heuristic service: accepts jobs, and runs the algorithms of its kind."""

from gridwright.runtime.service import Service
from gridwright.runtime.solver.service import equip_solver


def equip(service: Service) -> None:
    equip_solver(service, "heuristic")
