"""A result's plan, added to the file that its instance was imported from."""

import os
from dataclasses import dataclass
from pathlib import Path

from gridwright.problems.exchange.files import confined_to
from gridwright.problems.exchange.formats import ExportRequest
from gridwright.solution import Solution
from gridwright.tables import Finding, Findings, InputError
from gridwright.tables.writing.saving import refuse_inputs, save_bytes


@dataclass(frozen=True)
class Export:
    summary: str
    """What was added, such as "3 new circuits"."""
    warnings: list[Finding]


def export(
    solution: Solution,
    into: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    stage: str | None = None,
    allow_differences: bool = False,
    within: Path | None = None,
) -> Export:
    """Write to `out` the network of `into` with the plan added; raises `InputError`.

    Parameters
    ----------
    stage
        Add what is built up to and in this stage. None means the last.
    allow_differences
        Only warn if the file's network is not the instance's.
    within
        For an upload: the folder that every file must lie in.
    """
    into, out = Path(into), Path(out)
    case, result = solution.case, solution.result
    if solution.plan is None or (result.algorithm and not result.is_feasible):
        raise InputError(f"this result has no plan to export; its status is {result.status}")
    if not into.exists():
        raise InputError(f"{into}: no such file or folder")
    if out.is_dir():
        raise InputError(f"{out}: this is a folder; give --out the name of a file")
    findings = Findings(inputs={*case.inputs, *(into.iterdir() if into.is_dir() else [into])})
    refuse_inputs([out], findings.inputs)
    if not result.is_feasible:
        findings.warn("this plan breaks a rule of the instance; its result lists the violations")
    request = ExportRequest(into, case.message, case.changed_message, stage, allow_differences)
    with confined_to(within):
        exported = case.problem.export_file(case.instance, solution.plan, request, findings)
    findings.raise_errors()
    refuse_inputs([out], findings.inputs)
    save_bytes({out.name: exported.content}, out.parent)
    return Export(exported.summary, findings.warnings)
