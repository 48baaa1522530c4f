"""One path for every run: a request goes to an engine, here or through the services."""

from gridwright.engine.base import Engine
from gridwright.engine.in_process import LocalEngine, engine_for
from gridwright.engine.requests import (
    SimulationRequest,
    SolveOptions,
    SolveRequest,
    StudyRequest,
    Watch,
)
from gridwright.problems.changes.parsed import Changes, TypedChanges
from gridwright.problems.provenance import Provenance

__all__ = [
    "Changes",
    "Engine",
    "LocalEngine",
    "Provenance",
    "SimulationRequest",
    "SolveOptions",
    "SolveRequest",
    "StudyRequest",
    "TypedChanges",
    "Watch",
    "engine_for",
]
