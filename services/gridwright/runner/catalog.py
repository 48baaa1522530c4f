"""Which algorithms there are. Their code is imported in child processes only."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gridwright import problems
from gridwright.problems.parameters import resolve
from gridwright.runner.limits import DEFAULT_MEMORY_MB
from gridwright.runner.process import Child
from gridwright.runner.targets import ENTRY_POINT_GROUP as ENTRY_POINT_GROUP
from gridwright.runner.targets import installed as installed
from gridwright.tables import InputError, suggest
from gridwright.tables.schema import schema_of
from gridwright.v1.result_pb2 import AlgorithmInfo, ParameterInfo
from gridwright.v1.runner_pb2 import Task

_IMPORT_SECONDS = 120.0


@dataclass
class Declarations:
    """The algorithms that loaded, and why each of the others did not."""

    algorithms: list[AlgorithmInfo] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def declare(entry_points: Sequence[str], folder: Path | None = None) -> Declarations:
    """Import each entry point and read its declaration. A broken one harms no other."""
    found = Declarations()
    waiting = list(entry_points)
    while waiting:
        child = Child([*(["--path", str(folder)] if folder else []), *waiting])
        try:
            while waiting:
                _read_declaration(child, found)
                waiting.pop(0)
        except EOFError:
            found.failures.append(f"{waiting.pop(0)} cannot be loaded: {child.cause_of_death()}")
        except (TimeoutError, MemoryError) as error:
            found.failures.append(f"{waiting.pop(0)} cannot be loaded: {error}")
        finally:
            child.kill()
    return found


def check_parameters(task: Task, declared: Sequence[ParameterInfo]) -> None:
    """Raise `InputError` for wrong parameters. Only then is the problem loaded, to explain them."""
    try:
        resolve(declared, task.parameters)
    except InputError:
        settings = schema_of(problems.get(task.problem).instance_message).settings
        resolve(declared, task.parameters, settings)
        raise


def split_reference(reference: str) -> tuple[str, str]:
    """NAME[@VERSION] as its name and version, which may be empty."""
    name, _, version = reference.partition("@")
    return name, version


def unknown_algorithm(problem: str, name: str, known: Iterable[str]) -> InputError:
    names = sorted(set(known))
    return InputError(
        f"unknown algorithm {name!r}; {problem} has {', '.join(names)}{suggest(name, names)}"
    )


def unknown_version(name: str, version: str, known: Iterable[str]) -> InputError:
    return InputError(f"{name} has no version {version!r}; it has {', '.join(known)}")


def inactive(name: str) -> InputError:
    return InputError(f"{name} has no active version; activate one, or ask for {name}@VERSION")


def _read_declaration(child: Child, found: Declarations) -> None:
    deadline = time.monotonic() + _IMPORT_SECONDS
    while time.monotonic() < deadline:
        signal = child.receive(0.1)
        if child.memory_mb() > DEFAULT_MEMORY_MB:
            raise MemoryError(f"importing it takes more than {DEFAULT_MEMORY_MB} MB of memory")
        if signal is None:
            continue
        if signal.HasField("declared"):
            found.algorithms.append(signal.declared)
        elif signal.HasField("failed"):
            found.failures.append(signal.failed.message)
        elif signal.finished:
            return
    raise TimeoutError(f"importing it takes more than {_IMPORT_SECONDS:.0f} s")
