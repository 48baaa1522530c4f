"""The page Sweep. A sweep is no more than the jobs that carry its label."""

from collections.abc import Mapping
from typing import Any

from starlette.responses import Response

from gridwright import whatif
from gridwright.gateway.api.jobs import download
from gridwright.gateway.console.fields import number
from gridwright.gateway.console.rendering import render, sentence
from gridwright.gateway.console.run import Run
from gridwright.gateway.console.site import Form, Site, all_problems, see
from gridwright.gateway.errors import HttpError, foreseen
from gridwright.gateway.tasks import drafts, outlines
from gridwright.gateway.visit import Visit
from gridwright.problems.base import Problem
from gridwright.problems.changes.pins import PINS
from gridwright.problems.changes.typed import with_mark
from gridwright.report.headings import heading
from gridwright.runtime.auth import Role
from gridwright.tables import InputError
from gridwright.tables.findings import quote
from gridwright.tables.schema import schema_of

site = Site()

_MAX_POINTS = 25
_FIELDS = ("target", "how", "rows", "values", "time_limit")


@site.get("/runs/{id}/sweep", Role.PLANNER)
async def ask_for_sweep(visit: Visit, id: str) -> Response:
    run = Run(await visit.ended_job(id))
    draft = await visit.call(drafts.Draft.copy_of, run.job)
    outline = await visit.derive(outlines.of_job, run.id)
    time_limit = with_mark(draft.search.time_limit, outline.decimal)
    return await _form_page(visit, run, {"how": "*", "time_limit": time_limit})


@site.post("/runs/{id}/sweep")
async def start_sweep(visit: Visit, form: Form, id: str) -> Response:
    run = Run(await visit.ended_job(id))
    typed = {name: form.text(name) for name in _FIELDS}
    target = typed["target"]
    if "." in target:
        target += (f"[{typed['rows']}]" if typed["rows"] else "") + typed["how"]
    outline = await visit.derive(outlines.of_job, run.id)
    try:
        time_limit = number(typed["time_limit"], float, "Time limit", outline.decimal)
        draft = (await visit.call(drafts.Draft.copy_of, run.job)).searching(time_limit=time_limit)
        values, once = _values(typed["values"]), form.text("once")
        return see(f"/sweeps/{await visit.finish(drafts.start_sweep, draft, target, values, once)}")
    except (HttpError, InputError) as error:
        if not (refusal := foreseen(error)) or refusal.status not in (400, 429):
            raise
        return await _form_page(visit, run, typed, refusal)


@site.get("/sweeps/{id}")
async def show_sweep(visit: Visit, id: str) -> Response:
    runs, size = await _points(visit, id)
    return render(
        visit,
        "sweep.html",
        id=id,
        target=whatif.target_label(runs[0].label(drafts.TARGET).rstrip("*")),
        points=[{"value": run.label(drafts.VALUE), "run": run} for run in runs],
        size=size,
        curve=await _curve(visit, runs, size) if all(run.has_ended for run in runs) else None,
    )


@site.get("/sweeps/{id}/sweep.csv")
async def download_sweep(visit: Visit, id: str) -> Response:
    return download((await _curve(visit, *await _points(visit, id))).table, "sweep.csv")


@site.post("/sweeps/{id}/stop")
async def stop_sweep(visit: Visit, form: Form, id: str) -> Response:
    # The last first, or each would start on the slot that the one before it gave up.
    runs, _ = await _points(visit, id)
    for run in reversed(runs):
        await visit.call(visit.client.jobs.cancel, run.id)
    return see(f"/sweeps/{id}")


@site.post("/sweeps/{id}/improve")
async def improve_sweep(visit: Visit, form: Form, id: str) -> Response:
    runs, size = await _points(visit, id)
    for index, origin in (await _curve(visit, runs, size)).better_starts.items():
        job = runs[index].job
        draft = drafts.Draft.copy_of(job).searching(start=runs[origin].id, labels=dict(job.labels))
        await visit.finish(drafts.start, draft, form.text("once"))
    return see(f"/sweeps/{id}")


def _values(text: str) -> list[str]:
    """A comma may be a decimal mark, so it parts values only with a space after it."""
    values = text.split(";") if ";" in text else text.replace(", ", " ").split()
    values = [value.strip() for value in values if value.strip()]
    if not 2 <= len(values) <= _MAX_POINTS:
        raise InputError(f"give from 2 to {_MAX_POINTS} values, with semicolons between them")
    return values


async def _points(visit: Visit, sweep: str) -> tuple[list[Run], int]:
    """The newest run of each of a sweep's values, in their order, and how many were asked for.

    Runs are missing if the gateway died while it queued them, or if some have expired.
    """
    await all_problems(visit)
    jobs = await visit.call(lambda: list(visit.client.jobs.list(labels={drafts.SWEEP: sweep})))
    runs = [run for run in map(Run, reversed(jobs)) if run.sweep]
    if not runs:
        raise HttpError(404, f"no sweep has the id {quote(sweep)}; its runs may have expired")
    newest = {int(r.label(drafts.POINT)): r for r in runs if r.problem is runs[0].problem}
    size = max(len(newest), *(run.job.batch_size for run in runs))
    return [newest[index] for index in sorted(newest)], min(size, max(len(newest), _MAX_POINTS))


async def _curve(visit: Visit, runs: list[Run], size: int) -> drafts.Curve:
    points = tuple((run.label(drafts.VALUE), run.id) for run in runs)
    target = runs[0].label(drafts.TARGET)
    return await visit.derive(drafts.curve, target, points, size, is_slow=True)


async def _form_page(
    visit: Visit, run: Run, typed: Mapping[str, str], error: HttpError | None = None
) -> Response:
    await all_problems(visit)
    outline = await visit.derive(outlines.of_job, run.id)
    return render(
        visit,
        "new_sweep.html",
        error.status if error else 200,
        run=run,
        form=dict.fromkeys(_FIELDS, "") | dict(typed),
        targets=_targets(run.problem, outline.filled_columns),
        errors=[sentence(finding) for finding in error.errors] if error else [],
        max_points=_MAX_POINTS,
        decimal=outline.decimal,
    )


def _targets(
    problem: Problem[Any, Any], filled: Mapping[str, list[str]]
) -> list[tuple[str, str, list[tuple[str, str]]]]:
    """What can be varied, in groups: the settings, and each table's columns of figures."""
    schema = schema_of(problem.instance_message)
    groups = [("Settings", "setting", [(name, heading(name)) for name in schema.settings])]
    for name, table in schema.tables.items():
        columns = [
            (f"{name}.{column.name}", f"{heading(name)}: {heading(column.name)}")
            for column in map(table.columns.__getitem__, filled.get(name, ()))
            if column.type in (int, float) and column.name not in table.key
        ]
        groups += [(heading(name), "column", columns)] if name != PINS else []
    return groups
