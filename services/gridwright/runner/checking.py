"""What the evaluator's child process does with a task: verify a claim, or evaluate a plan."""

import os

from gridwright.problems.loading import for_new_run
from gridwright.runner.readings import case_of
from gridwright.runner.receipts import receipt_for
from gridwright.runner.tasks import Send
from gridwright.sdk.outcome import conclude, evaluated
from gridwright.v1.jobs_pb2 import Figure
from gridwright.v1.runner_pb2 import Signal, Task, Verdict


def check(task: Task, send: Send) -> None:
    send(Signal(started=os.getpid()))
    case = case_of(task, task.instance)
    receipt = receipt_for(case)
    if task.HasField("claim"):
        result, plan = conclude(case, task.claim.task, task.claim.outcome)
    else:
        plan = for_new_run(case).read_plan(task.plan)
        result = evaluated(case, case.evaluate(plan))
    figures = case.problem.headline(case.instance, result) if result.is_feasible else []
    headline = [Figure(label=label, value=value) for label, value in figures]
    verdict = Verdict(
        result=result.to_message(),
        has_plan=plan is not None,
        headline=headline,
        receipt=receipt,
        is_contradicted=result.error != task.claim.outcome.failure.message,
    )
    send(Signal(verdict=verdict))
    send(Signal(finished=True))
