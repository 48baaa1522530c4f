"""A job in the words of the console, from its record alone."""

import time
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup

from gridwright import problems
from gridwright.gateway.console.rendering import moment
from gridwright.gateway.tasks import drafts
from gridwright.problems.base import Problem
from gridwright.problems.display import format_value
from gridwright.problems.result import optional
from gridwright.report.results import format_gap
from gridwright.runner.studying import progress_of_study
from gridwright.runtime import contract
from gridwright.runtime.auth import ANONYMOUS
from gridwright.v1.jobs_pb2 import Job

STATES = {
    contract.QUEUED: "Queued",
    contract.RUNNING: "Running",
    contract.VERIFYING: "Checking",
    contract.SUCCEEDED: "Finished",
    contract.FAILED: "Failed",
    contract.CANCELLED: "Stopped",
}
_STATUSES = {
    "optimal": "Optimal",
    "feasible": "Feasible",
    "infeasible": "Infeasible",
    "no_solution": "No plan found",
}
_STUDY_STATUSES = {"feasible": "Holds", "infeasible": "Violations", "no_solution": "Partial"}
_MAX_CHANGES = 4


@dataclass(frozen=True)
class Run:
    job: Job

    @property
    def id(self) -> str:
        return self.job.id

    @property
    def name(self) -> str:
        noun = "Run" if self.is_solve else "Study" if self.job.is_study else "Simulation"
        return self.label(drafts.NAME) or f"{noun} {self.id[-6:]}"

    @property
    def problem(self) -> Problem[Any, Any]:
        return problems.get(self.job.problem)

    @property
    def instance(self) -> str:
        return self.job.instance_name or f"Instance {self.job.instance_id[:8]}"

    @property
    def submitted(self) -> Markup:
        return moment(self.job.submitted_at)

    @property
    def author(self) -> str:
        return "" if self.job.submitted_by == ANONYMOUS.name else self.job.submitted_by

    @property
    def base(self) -> str:
        """The run that this one was made from. Any caller can set a label, so it is checked."""
        return self.label(drafts.BASE) if contract.JOB_ID.fullmatch(self.label(drafts.BASE)) else ""

    @property
    def sweep(self) -> str:
        is_point = self.label(drafts.TARGET) and self.label(drafts.POINT).isdecimal()
        return self.label(drafts.SWEEP) if is_point and self.label(drafts.SWEEP).isalnum() else ""

    @property
    def is_solve(self) -> bool:
        return bool(self.job.algorithm)

    @property
    def has_ended(self) -> bool:
        return self.job.state in contract.ENDED

    @property
    def has_plan(self) -> bool:
        return self.job.status in ("optimal", "feasible")

    @property
    def may_be_studied(self) -> bool:
        return self.is_solve and self.has_plan and bool(self.problem.study_title)

    @property
    def state(self) -> str:
        if self.job.state == contract.SUCCEEDED:
            statuses = _STUDY_STATUSES if self.job.is_study else _STATUSES
            return statuses.get(self.job.status, STATES[self.job.state])
        return (
            "Stopping"
            if self.job.cancel_requested and not self.has_ended
            else STATES[self.job.state]
        )

    @property
    def tone(self) -> str:
        """Never green: a record does not say whether the input was in doubt."""
        if not self.has_ended:
            return "busy"
        if self.job.state == contract.CANCELLED:
            return ""
        return "fair" if self.job.state == contract.SUCCEEDED and self.has_plan else "bad"

    @property
    def changes(self) -> list[str]:
        changes = self._all_changes
        if len(changes) <= _MAX_CHANGES:
            return changes
        return [*changes[: _MAX_CHANGES - 1], f"and {len(changes) - _MAX_CHANGES + 1} more"]

    @property
    def headline(self) -> tuple[str, str] | None:
        if self.has_ended and not self.has_plan:
            return None
        if self.job.headline:
            return self.job.headline[0].label, format_value(self.job.headline[0].value)
        if (objective := optional(self.job.progress, "objective")) is None:
            return None
        return "Objective" if self.has_ended else "Best so far", format_value(objective)

    @property
    def best_value(self) -> str:
        return repr(self.job.progress.objective) if self.job.progress.HasField("objective") else ""

    @property
    def share_of_time(self) -> float:
        if self.job.is_study:
            return self.job.steps.done / (self.job.steps.total or 1)
        return min(self._seconds / (self.job.time_limit or 1.0), 1.0)

    @property
    def live_figures(self) -> list[tuple[str, str]]:
        objective, bound = (optional(self.job.progress, name) for name in ("objective", "bound"))
        if not self.is_solve:
            return []
        figures = [("Best so far", format_value(objective) or "No plan yet")]
        if bound is not None:
            figures.append(("No plan is better than", format_value(bound)))
        if self.job.HasField("gap"):
            figures.append(("Gap", format_gap(self.job.gap)))
        limit = format_value(self.job.time_limit)
        return [*figures, ("Time", f"{self._seconds:.0f} of {limit} s")]

    @property
    def activity(self) -> str:
        if reason := self.job.waiting_reason:
            return f"{reason[0].upper()}{reason[1:]}."
        if self.job.state == contract.QUEUED:
            return f"Waiting for a free slot among the {self.job.kind} workers."
        if self.job.is_study:
            return f"{progress_of_study(self._seconds, self.job.steps).text or 'Getting ready'}."
        if self.job.state == contract.VERIFYING:
            return "The search is over. The plan is being checked against every rule."
        if not self.is_solve:
            return "Drawing samples."
        if not self.job.HasField("progress_at"):
            return "Getting ready. An algorithm's first run compiles it, which may take a minute."
        return "Searching. The figures are checked when the search ends."

    @property
    def facts(self) -> list[tuple[str, str]]:
        job = self.job
        facts = [
            ("Run id", job.id),
            ("Instance id", job.instance_id),
            ("Started by", job.submitted_by),
            ("Submitted", self.submitted),
            ("Ended", moment(job.ended_at)),
            ("Algorithm", f"{job.algorithm} {job.algorithm_version}".strip()),
            *(("Parameter", f"{name}={text}") for name, text in sorted(job.parameters.items())),
            ("Time limit", f"{format_value(job.time_limit)} s" if job.time_limit else ""),
            ("Threads", str(job.threads or "")),
            ("Seed", str(job.seed)),
            ("Attempts", str(job.attempts)),
            *(("Change", change) for change in self._all_changes),
            *(("Label", f"{key}={text}") for key, text in sorted(job.labels.items())),
            ("Error", job.error),
        ]
        return [(label, value) for label, value in facts if value]

    def label(self, key: str) -> str:
        return self.job.labels.get(key, "")

    @property
    def _seconds(self) -> float:
        """A record changes only with the best plan, so the clock tells the time since then."""
        job = self.job
        if job.state != contract.RUNNING or not job.HasField("progress_at"):
            return job.progress.seconds
        since = max(time.time() - job.progress_at.ToNanoseconds() / 1e9, 0.0)
        return min(job.progress.seconds + since, job.time_limit)

    @property
    def _all_changes(self) -> list[str]:
        settings = [f"{name}={text}" for name, text in sorted(self.job.settings.items())]
        return [*settings, *self.job.edits, *map(_pin_words, self.job.pins)]


def _pin_words(pin: str) -> str:
    for limit, verb in ((",max=0", "forbid"), (",min=1", "force")):
        if pin.endswith(limit):
            return f"{verb} {pin.removesuffix(limit)}"
    return f"pin {pin}"
