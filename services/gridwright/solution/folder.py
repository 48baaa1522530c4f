"""The layout of a result folder, and how it is opened again."""

import copy
import dataclasses
import glob
import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from google.protobuf import json_format

from gridwright import problems, tables
from gridwright.problems.changes.parsed import Changes, TypedChanges
from gridwright.problems.loading import Case, as_text, load_changed
from gridwright.problems.result import Result
from gridwright.runner.readings import provenance_of, reading_of
from gridwright.tables import Finding, Findings, InputError, Source, format_cell
from gridwright.tables.findings import SETTINGS
from gridwright.tables.sources.structured import require_parquet
from gridwright.tables.write import refuse_unwritable
from gridwright.tables.writing.saving import refuse_inputs
from gridwright.v1.instances_pb2 import ReadDetails, Reading

RESULT, PLAN, DECISIONS = "result.json", "plan.csv", "decisions.csv"
WORKBOOK, REPORT = "result.xlsx", "report.html"
INSTANCE = "instance.pb"
"""The serialized instance message, before the run's settings, edits and pins."""
RUN = "run.json"
"""What else it takes to open the result: those changes, the instance's name and its warnings."""
FORMAT_VERSION = 1
_DESCRIPTIVE, _MAX_HASHES = ("name", "address", "currency", "cost_unit", "others"), 64
_PLAN_SUFFIXES = (".xlsx", ".parquet", ".csv", ".json")
_SAME_OBJECTIVE = 1e-6
"""As a share or an amount: how far rounding may move the objective of a plan that is read back."""


def split_out(out: Path) -> tuple[Path, str]:
    """The folder that an output means, and the name of the plan's own file, if it has one."""
    refuse_unwritable(out, _PLAN_SUFFIXES)
    if out.is_dir() or out.suffix.lower() not in _PLAN_SUFFIXES:
        return out, ""
    if out.suffix.lower() == ".parquet":
        require_parquet()
    if out.name in (RUN, DECISIONS):
        raise InputError(f"{out}: a result has a file of that name already; choose another")
    return out.parent, out.name


def check_out(case: Case[Any, Any], out: Path, other_inputs: Iterable[Path] = ()) -> None:
    """Refuse, before a run, an output that could not be written or would replace an input."""
    folder, plan_file = split_out(out)
    names = [RESULT, PLAN, INSTANCE, RUN, WORKBOOK, *stale_patterns(case, plan_file)]
    outputs = {path for name in names for path in folder.glob(name)}
    refuse_inputs(sorted(outputs), [*case.inputs, *other_inputs])


def stale_patterns(case: Case[Any, Any], plan_file: str) -> list[str]:
    """What one run may write and the next may not."""
    named = [glob.escape(plan_file)] if plan_file not in ("", WORKBOOK, RESULT) else []
    return [DECISIONS, REPORT, *named, *case.problem.export_patterns]


def describe_run(case: Case[Any, Any], run_id: str, created: datetime) -> dict[str, Any]:
    reading = reading_of(case.provenance)
    return {
        "format_version": FORMAT_VERSION,
        "run_id": run_id,
        "created": created.isoformat(timespec="seconds"),
        "instance_name": case.name,
        **case.changes.texts(),
        "read_as": json_format.MessageToDict(reading.details, preserving_proto_field_name=True),
        "read_warnings": list(map(dataclasses.asdict, case.read_findings.warnings)),
        "warnings": list(map(dataclasses.asdict, case.tables.findings.warnings)),
    }


def restore_case(
    problem: str, data: bytes, run: Mapping[str, Any], *, is_earlier: bool = False
) -> Case[Any, Any]:
    """The case that `describe_run` describes, with its warnings as they were worded then."""
    details = json_format.ParseDict(run.get("read_as", {}), ReadDetails(), True)
    provenance = dataclasses.replace(
        provenance_of(Reading(details=details)),
        name=run["instance_name"],
        warnings=tuple(Finding(**warning) for warning in run["read_warnings"]),
    )
    chosen, findings = problems.get(problem), provenance.findings()
    warnings = [Finding(**warning) for warning in run["warnings"]]
    given = TypedChanges(run["settings"], run["edits"], run["pins"], is_exact=True)
    changes = given.parse(chosen.instance_message, findings).with_doubts(warnings)
    case = load_changed(chosen, data, changes, findings, is_earlier=is_earlier)
    case.tables.findings.warnings[:] = warnings
    return case


def restore_plan(case: Case[Any, Any], source: Path | bytes) -> Any:
    """Read a plan whose warnings the case has already."""
    warnings = list(case.tables.findings.warnings)
    plan = case.read_plan(source)
    case.tables.findings.warnings[:] = warnings
    return plan


def read(folder: Path, instance: Source | Case[Any, Any] | None) -> dict[str, Any]:
    """The fields of the `Solution` that was written to a folder."""
    folder = folder.parent if folder.name == RESULT else folder
    if not (folder / RESULT).is_file():
        raise InputError(f"{folder}: this is no result folder, since it has no {RESULT}")
    try:
        result = Result.from_json(json.loads((folder / RESULT).read_bytes()))
        run = json.loads((folder / RUN).read_bytes()) if (folder / RUN).is_file() else {}
        if run.get("format_version", 0) > FORMAT_VERSION:
            raise InputError(f"{folder}: a later release of Gridwright wrote this result")
        case = _case(folder, result, run, instance)
        modified = datetime.fromtimestamp((folder / RESULT).stat().st_mtime, UTC)
        created = datetime.fromisoformat(run["created"]) if run else modified
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, json_format.ParseError) as error:
        raise InputError(
            f"{folder}: it does not hold the result of one solve, evaluation or simulation, "
            f"or its files are damaged ({error})"
        ) from None
    plan = _plan(folder, case, result, run.get("plan_hash"))
    case.inputs.update((folder / name).resolve() for name in (RESULT, RUN, INSTANCE))
    run_id = run.get("run_id") or hashlib.sha256((folder / RESULT).read_bytes()).hexdigest()[:12]
    return {"case": case, "result": result, "plan": plan, "run_id": run_id, "created": created}


def _case(
    folder: Path, result: Result, run: Mapping[str, Any], instance: Source | Case[Any, Any] | None
) -> Case[Any, Any]:
    is_earlier = not result.gridwright_version
    if run and (folder / INSTANCE).is_file():
        data = (folder / INSTANCE).read_bytes()
        case = restore_case(result.problem, data, run, is_earlier=is_earlier)
    elif instance is None:
        raise InputError(
            f"{folder}: this result does not hold its instance, as an earlier release wrote it; "
            "give the instance with --instance, or solve again"
        )
    else:
        source = instance.message if isinstance(instance, Case) else instance
        findings = instance.read_findings if isinstance(instance, Case) else Findings()
        findings = dataclasses.replace(findings, is_stored=True)
        changes = TypedChanges(as_text(result.settings), result.edits, result.pins, is_exact=True)
        try:
            problem = problems.get(result.problem)
            case = load_changed(problem, source, changes, findings, is_earlier=is_earlier)
        except InputError as error:
            cause = "that instance does not load with this result's settings; is it the one solved?"
            raise InputError([*error.findings, Finding(cause, str(folder))]) from None
        case = case.with_only(_true_changes(case))
    if result.instance_hash not in _hashes(case):
        raise InputError(
            f"{folder}: this result is not of that instance, or the instance was changed since; "
            "give the one that was solved with --instance, or solve again"
        )
    return case


def _hashes(case: Case[Any, Any]) -> Iterator[str]:
    """The instance's hash, then those without some of its names, which earlier releases ignored."""
    yield case.hash
    filled = [
        (field.name, column)
        for field, part in case.message.ListFields()
        if field.message_type
        for column in _DESCRIPTIVE
        if any(getattr(row, column, "") for row in (part if field.is_repeated else [part]))
    ]
    subsets = (itertools.combinations(filled, size) for size in range(len(filled), 0, -1))
    for cleared in itertools.islice(itertools.chain.from_iterable(subsets), _MAX_HASHES):
        message = copy.deepcopy(case.message)
        for table, column in cleared:
            part = getattr(message, table)
            for row in [part] if table == SETTINGS else part:
                row.ClearField(column)
            if table == SETTINGS and not part.ListFields():
                message.ClearField(SETTINGS)
        yield hashlib.sha256(message.SerializeToString(deterministic=True)).hexdigest()


def _true_changes(case: Case[Any, Any]) -> Changes:
    """A result lists every setting in force; only some differ from the instance's own."""
    own = tables.Tables(case.message, Findings()).setting_values()
    differing = (
        s for s in case.changes.settings if format_cell(s.value) != format_cell(own[s.name])
    )
    return dataclasses.replace(case.changes, settings=tuple(differing))


def _plan(folder: Path, case: Case[Any, Any], result: Result, plan_hash: str | None) -> Any | None:
    """The result's figures must still be those of the plan in the folder."""
    path = folder / PLAN
    if not path.is_file():
        if plan_hash or result.objective is not None:
            raise InputError(f"{path}: the result's plan is missing")
        return None
    plan = restore_plan(case, path)
    if hashlib.sha256(path.read_bytes()).hexdigest() == plan_hash:
        return plan
    now = case.evaluate(plan)
    is_same = result.objective is None or math.isclose(
        now.objective, result.objective, rel_tol=_SAME_OBJECTIVE, abs_tol=_SAME_OBJECTIVE
    )
    if not is_same or (result.is_feasible and not now.is_feasible):
        raise InputError(
            f"{path}: this plan does not give the figures of {RESULT}, so one was changed since; "
            "make a new result with `gridwright evaluate`"
        )
    return plan
