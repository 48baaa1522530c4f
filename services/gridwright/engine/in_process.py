"""The engine of this machine, which needs no broker, and the choice between the two engines."""

import atexit
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from gridwright.engine.algorithms import algorithms, find_target
from gridwright.engine.base import Batch, Engine
from gridwright.engine.requests import (
    UNWATCHED,
    PlanSource,
    RunOptions,
    SimulationRequest,
    SolveRequest,
    StudyRequest,
    Watch,
    read_plan,
    sample_count,
)
from gridwright.problems.loading import Case
from gridwright.problems.parameters import construct
from gridwright.problems.result import Progress, Result, optional
from gridwright.runner import catalog
from gridwright.runner.limits import SIMULATION_TIME_LIMIT, available_cores, check_task
from gridwright.runner.runner import Runner, Target
from gridwright.runner.studying import progress_of_study, result_of_study, study_parameters
from gridwright.sdk.outcome import conclude, evaluated
from gridwright.solution import Solution
from gridwright.tables import InputError
from gridwright.v1.plugins_pb2 import AlgorithmVersion
from gridwright.v1.result_pb2 import AlgorithmInfo
from gridwright.v1.runner_pb2 import Outcome, Signal, Task

_RUNNER = Runner()
atexit.register(_RUNNER.close)


class LocalEngine(Engine):
    """Runs each algorithm, simulation and study in a child process, one at a time."""

    _takes_turns = True

    def solve(self, request: SolveRequest, watch: Watch = UNWATCHED) -> Solution:
        case = request.case
        target = find_target(case.problem.name, request.algorithm, request.plugin)
        threads = available_cores() if request.threads is None else request.threads
        task = request.task(case, request.time_limit, threads)
        if isinstance(start := self._start_of(request), bytes):
            task.plan = start
        return Solution(case, *conclude(case, task, _run(target, task, case, request, watch)))

    def evaluate(self, case: Case[Any, Any], plan: PlanSource) -> Solution:
        typed = read_plan(case, plan)
        return Solution(case, evaluated(case, case.evaluate(typed)), typed)

    def simulate(self, request: SimulationRequest, watch: Watch = UNWATCHED) -> Solution:
        case = request.case
        typed = read_plan(case, request.plan)
        task = request.task(case, SIMULATION_TIME_LIMIT, threads=1)
        task.plan = case.plan_data(typed)
        task.samples = sample_count(case, request.samples)
        construct(case.problem.simulation_parameters, task.parameters, case.tables.schema.settings)
        outcome = _run(Target(case.problem.name), task, case, request, Watch(cancel=watch.cancel))
        if not outcome.HasField("simulated"):
            raise RuntimeError(outcome.failure.message or "the simulation was cancelled")
        result = Result.from_message(outcome.simulated)
        return Solution(case, result.with_warnings(case.warnings), typed)

    def study(self, request: StudyRequest, watch: Watch = UNWATCHED) -> Solution:
        case = request.case
        time_limit = SIMULATION_TIME_LIMIT if request.time_limit is None else request.time_limit
        threads = available_cores() if request.threads is None else request.threads
        task = request.task(case, time_limit, threads)
        task.is_study = True
        study_parameters(case, task)
        task.plan = case.plan_data(read_plan(case, request.plan))
        outcome = _run(Target(case.problem.name), task, case, request, watch)
        if not outcome.HasField("simulated"):
            raise RuntimeError(outcome.failure.message or "the study was cancelled with no result")
        result = Result.from_message(result_of_study(outcome)).with_warnings(case.warnings)
        return Solution(case, result, case.read_plan(outcome.studied_plan))

    def result(self, job_id: str) -> Solution:
        raise InputError(f"{job_id}: no such folder; for a job's id, give --server")

    def algorithms(
        self, problem: str = "", on_failure: Callable[[str], None] | None = None
    ) -> Sequence[AlgorithmVersion]:
        found = algorithms(problem or None)
        for failure in found.failures:
            if on_failure:
                on_failure(failure)
        return [AlgorithmVersion(algorithm=info, share=100) for info in found.algorithms]

    def _batch(self, requests: Sequence[SolveRequest]) -> Batch:
        return _OneAtATime(self)

    def _declarations(self, requests: Sequence[SolveRequest]) -> list[list[AlgorithmInfo]]:
        """One that does not load has none: its runs fail, and say why."""
        wanted = [(r.case.problem.name, r.algorithm, r.plugin) for r in requests]
        targets = {key: find_target(*key) for key in dict.fromkeys(wanted)}
        declared: dict[Target, list[AlgorithmInfo]] = {}
        for folder in {target.folder for target in targets.values()}:
            group = {target for target in targets.values() if target.folder == folder}
            found = catalog.declare([target.entry_point for target in group], folder).algorithms
            declared |= {t: [i for i in found if i.entry_point == t.entry_point] for t in group}
        return [declared[targets[key]] for key in wanted]


@dataclasses.dataclass(frozen=True)
class _OneAtATime(Batch):
    engine: LocalEngine

    def queue(self, watch: Watch) -> None:
        """Nothing runs ahead of its turn."""

    def solution(self, index: int, request: SolveRequest, watch: Watch) -> Solution | None:
        return None if index and watch.is_cancelled else self.engine.solve(request, watch)

    def cancel_rest(self) -> None:
        """The runner ends its child when its caller gives up."""


class _HasEngine(Protocol):
    @property
    def engine(self) -> Engine: ...


def engine_for(client: _HasEngine | None) -> Engine:
    """The engine of a client's services or, with no client, that of this machine."""
    return LocalEngine() if client is None else client.engine


def _run(
    target: Target, task: Task, case: Case[Any, Any], options: RunOptions, watch: Watch
) -> Outcome:
    if options.labels:
        raise InputError("--label is for jobs, so it needs --server")
    check_task(task)
    task.instance = case.data

    def observe(outcome: Outcome, signal: Signal) -> None:
        if watch.on_notice and (text := signal.notice or signal.failed.traceback):
            watch.on_notice(text)
        is_news = signal.WhichOneof("kind") in ("started", "offer", "bound") and not task.is_study
        if watch.on_progress and is_news:
            objective = outcome.offer.objective if outcome.offer.feasible else None
            watch.on_progress(Progress(outcome.seconds, objective, optional(outcome, "bound")))
        if watch.on_progress and signal.HasField("steps"):
            watch.on_progress(progress_of_study(outcome.seconds, signal.steps))

    outcome = _RUNNER.run(
        target, task, memory_mb=options.memory_mb, cancel=watch.cancel, observe=observe
    )
    if outcome.failure.bad_input:
        raise InputError(outcome.failure.message)
    return outcome
