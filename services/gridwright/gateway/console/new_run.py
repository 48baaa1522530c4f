"""The page New run: first the data, and then the settings."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from starlette.responses import Response

from gridwright import problems
from gridwright.gateway import bodies
from gridwright.gateway.api.jobs import download
from gridwright.gateway.console import fields
from gridwright.gateway.console.changes import shown_changes, typed_changes
from gridwright.gateway.console.fields import Field
from gridwright.gateway.console.rendering import render, sentence
from gridwright.gateway.console.run import Run
from gridwright.gateway.console.site import Form, Site, all_problems, see
from gridwright.gateway.errors import HttpError, foreseen
from gridwright.gateway.tasks import drafts, outlines, uploads
from gridwright.gateway.tasks.drafts import Draft
from gridwright.gateway.visit import Visit
from gridwright.problems.changes.typed import with_mark
from gridwright.problems.loading import EXAMPLE_PREFIX
from gridwright.problems.parameters import with_points
from gridwright.report.headings import heading
from gridwright.runner.limits import MAX_SEED
from gridwright.runtime.auth import Role
from gridwright.runtime.contract import PRIORITIES
from gridwright.tables import InputError, ReadOptions
from gridwright.v1.instances_pb2 import InstanceInfo

site = Site()

_EXAMPLE_SECONDS = 20.0
_MAX_SCANNED, _MAX_STORED = 500, 50
_MAX_NAME_LENGTH = 200
# These limits are what a request can hold. The services have tighter ones.
_NUMBERS = {"time_limit": (float, math.inf), "threads": (int, 2**31 - 1), "seed": (int, MAX_SEED)}
_AS_FOUND = ("", "as the file suggests")
_READING = (
    Field(
        "decimal",
        "Decimal mark (--decimal)",
        choices=[_AS_FOUND, ("point", "point: 1,234.5"), ("comma", "comma: 1.234,5")],
    ),
    Field(
        "dates",
        "Order in dates (--dates)",
        choices=[_AS_FOUND, ("day-first", "day first"), ("month-first", "month first")],
    ),
    Field("encoding", "Encoding of CSV files (--encoding)", placeholder="such as cp1252"),
)


@site.get("/new", Role.PLANNER)
async def ask_for_data(visit: Visit) -> Response:
    return await _upload_page(visit, visit.request.query_params.get("problem", ""), _READING)


@site.get("/templates/{problem}.xlsx")
async def download_template(visit: Visit, problem: str) -> Response:
    example = visit.request.query_params.get("example", "")
    return download(*await visit.derive(uploads.template, problem, example))


@site.post("/new", takes_files=True)
async def take_data(visit: Visit, form: Form) -> Response:
    problem = form.text("problem")
    reading = [dataclasses.replace(item, value=form.text(item.name)) for item in _READING]
    try:
        problems.require(problem)
        if form.text("example"):
            info = await _store_example(visit, form)
        else:
            info = await _store_files(visit, form, reading)
    except (HttpError, InputError) as error:
        if not (refusal := foreseen(error)) or refusal.status != 400:
            raise
        return await _upload_page(visit, problem, reading, refusal)
    return see("/new/settings", instance=info.id)


@site.post("/examples")
async def solve_example(visit: Visit, form: Form) -> Response:
    info = await _store_example(visit, form)
    draft = Draft(info.id, name=f"Example {form.text('example')}")
    draft = draft.searching(time_limit=_EXAMPLE_SECONDS)
    return await start_or_show(visit, draft, form.text("once"))


@site.get("/new/settings", Role.PLANNER)
async def ask_for_settings(visit: Visit) -> Response:
    query = visit.request.query_params
    if base := query.get("base"):
        run = Run(await visit.ended_job(base))
        copy = await visit.compute(drafts.copy, run.job)
        draft = dataclasses.replace(copy, name=f"{run.name}, changed")
    else:
        draft = Draft(query.get("instance", ""), name="Base case")
    return await _settings_page(visit, draft)


@site.post("/runs")
async def start_run(visit: Visit, form: Form) -> Response:
    before = Draft(form.text("instance"))
    if base := form.text("base"):
        before = await visit.call(Draft.copy_of, await visit.ended_job(base))
    algorithm, errors = form.text("algorithm") or "auto", []
    outline = await _outline(visit, before)
    numbers = {}
    for name, (kind, limit) in _NUMBERS.items():
        try:
            if text := form.text(name):
                numbers[name] = fields.number(text, kind, heading(name), outline.decimal, limit)
        except InputError as error:
            errors += error.findings
    parameters = form.prefixed(f"parameter.{algorithm}.")
    declared = {info.name: info.parameters for info in await visit.algorithms(outline.problem)}
    try:
        parameters = with_points(
            declared.get(algorithm, ()), parameters, outline.decimal, is_form=True
        )
    except InputError as error:
        errors += error.findings
    draft = dataclasses.replace(
        before,
        name=form.text("name"),
        changes=typed_changes(form, before.changes, outline),
    ).searching(
        algorithm=algorithm,
        parameters={name: text for name, text in parameters.items() if text},
        priority=form.text("priority") or "normal",
        **numbers,
    )
    if errors:
        return await _settings_page(visit, draft, HttpError(400, str(errors[0]), errors))
    return await start_or_show(visit, draft, form.text("once"))


async def start_or_show(visit: Visit, draft: Draft, once: str) -> Response:
    """Start a run and go to it. If it is refused, show the form with all that was typed."""
    try:
        return see(f"/runs/{await visit.compute(drafts.start, draft, once)}")
    except HttpError as error:
        if error.status not in (400, 404, 429):
            raise
        return await _settings_page(visit, draft, error)


async def _store_example(visit: Visit, form: Form) -> InstanceInfo:
    example = form.text("example")
    intake = uploads.Intake(form.text("problem"), example, name=EXAMPLE_PREFIX + example)
    return await _store(visit, intake)


async def _store_files(visit: Visit, form: Form, reading: Sequence[Field]) -> InstanceInfo:
    if wrong := [item for item in reading if item.choices and item.value not in dict(item.choices)]:
        raise InputError(f"{wrong[0].label}: choose one from the list")
    chosen: dict[str, Any] = {item.name: item.value or None for item in reading}
    async with bodies.saved_files(form.data) as upload:
        first, *rest = upload.names.values()
        name = first[: _MAX_NAME_LENGTH - 20] + f" and {len(rest)} more" * bool(rest)
        intake = uploads.Intake(form.text("problem"), upload, ReadOptions(**chosen), name)
        return await _store(visit, intake)


async def _store(visit: Visit, intake: uploads.Intake) -> InstanceInfo:
    info, _ = await visit.compute(uploads.take_in, intake)
    assert info
    return info


async def _upload_page(
    visit: Visit, problem: str, reading: Sequence[Field], error: HttpError | None = None
) -> Response:
    listed = await all_problems(visit)
    page = await visit.call(visit.client.instances.page, size=_MAX_SCANNED)
    named = [i for i in page.instances if any(not n.startswith(EXAMPLE_PREFIX) for n in i.names)]
    named.sort(key=lambda info: -info.created_at.ToNanoseconds())
    return render(
        visit,
        "upload.html",
        400 if error else 200,
        problems=listed,
        titles={item.name: item.title for item in listed},
        problem=problem,
        reading=reading,
        error=error,
        stored=named[:_MAX_STORED],
        max_mb=visit.gateway.config.limits.max_upload_mb,
    )


async def _outline(visit: Visit, draft: Draft) -> outlines.Outline:
    if draft.base:
        return await visit.derive(outlines.of_job, draft.base)
    info = await visit.call(visit.client.instances.get, draft.instance)
    return await visit.derive(outlines.of_instance, info.SerializeToString(deterministic=True))


async def _settings_page(visit: Visit, draft: Draft, error: HttpError | None = None) -> Response:
    outline = await _outline(visit, draft)
    problem = await visit.call(problems.get, outline.problem)
    algorithms = await visit.algorithms(problem.name)
    chosen = draft.search.algorithm or "auto"
    shown = shown_changes(draft.changes, outline)
    essentials = [
        Field("name", "Name of the run", draft.name),
        Field(
            "time_limit",
            "Time limit (seconds)",
            with_mark(draft.search.time_limit, outline.decimal),
            "The run ends sooner if it proves its plan the best.",
        ),
    ]
    search = [
        Field("algorithm", "Algorithm", chosen, choices=[(a.name,) * 2 for a in algorithms]),
        Field("threads", "Threads", str(draft.search.threads)),
        Field("seed", "Seed", str(draft.search.seed), "Another seed gives another search."),
        Field(
            "priority",
            "Priority",
            draft.search.priority,
            choices=[(name, name) for name in PRIORITIES],
        ),
    ]
    given = {chosen: draft.search.parameters or {}}
    return render(
        visit,
        "settings.html",
        error.status if error else 200,
        draft=draft,
        problem=problem,
        instance_name=outline.name,
        sizes=outline.sizes,
        files=outline.files,
        errors=[sentence(finding) for finding in error.errors] if error else [],
        warnings=outline.warnings,
        essentials=essentials,
        settings=fields.setting_fields(problem, shown.settings, outline.decimal),
        shown=shown,
        decimal=outline.decimal,
        search=search,
        is_advanced=chosen != "auto" or bool(draft.search.parameters or draft.search.seed),
        algorithms=[
            (a.name, a.summary, fields.parameter_fields(a, given.get(a.name, {})))
            for a in algorithms
        ],
    )
