"""The pages Runs, Run and Compare."""

from typing import Any

from starlette.responses import Response

from gridwright.gateway.console.new_run import start_or_show
from gridwright.gateway.console.rendering import render
from gridwright.gateway.console.run import STATES, Run
from gridwright.gateway.console.site import Form, Site, address, all_problems, see
from gridwright.gateway.errors import HttpError
from gridwright.gateway.tasks import drafts, results, views
from gridwright.gateway.visit import Visit
from gridwright.report import Page
from gridwright.runtime.auth import Role
from gridwright.tables import InputError

site = Site()

_RUNS_PER_PAGE = _DECISIONS_PER_PAGE = 50
_DOWNLOADS = {
    "result.xlsx": "The summary and all tables, for a spreadsheet",
    "report.html": "The report as one file, to send or print",
    "decisions.csv": "The chosen decisions, with costs and returns",
    "plan.csv": "The plan as Gridwright reads it back",
    "result.json": "Every figure, for a program",
    results.ARCHIVE: "All of these, and any further files",
}
_TABS = ("decisions", "report", "details")


@site.get("/")
async def list_runs(visit: Visit) -> Response:
    problem, state, token = (
        visit.request.query_params.get(n, "") for n in ("problem", "state", "after")
    )
    problems = await all_problems(visit)
    page = await visit.call(visit.client.jobs.page, problem, state, _RUNS_PER_PAGE, token)
    older = page.next_page_token
    return render(
        visit,
        "runs.html",
        runs=list(map(Run, page.jobs)),
        is_first_visit=not (page.jobs or older or problem or state or token),
        problems=problems,
        problem=problem,
        problem_choices=[(item.name, item.title) for item in problems],
        state=state,
        state_choices=STATES.items(),
        newest=token and address("/", problem=problem, state=state),
        older=older and address("/", problem=problem, state=state, after=older),
    )


@site.get("/runs/{id}")
async def show_run(visit: Visit, id: str) -> Response:
    await all_problems(visit)
    if not (run := Run(await visit.job(id))).has_ended:
        return render(visit, "run.html", run=run)
    overview = await visit.derive(views.overview, run.id)
    tab = visit.request.query_params.get("tab", "")
    if tab not in _TABS:
        tab = (
            "details"
            if run.job.error
            else "decisions"
            if run.is_solve and run.has_plan
            else "report"
        )
    context: dict[str, Any] = {}
    if tab == "decisions":
        context = await visit.call(_decisions, visit, run, overview.decisions)
    if tab == "details":
        context = {"log": await visit.call(visit.client.jobs.logs, run.id)}
    offered = (*overview.file_names, results.ARCHIVE)
    return render(
        visit,
        "run.html",
        run=run,
        overview=overview,
        why=await _explanation(visit, run),
        downloads=[(name, about) for name, about in _DOWNLOADS.items() if name in offered],
        tabs=_TABS,
        tab=tab,
        **context,
    )


def _decisions(visit: Visit, run: Run, table: views.DecisionTable) -> dict[str, Any]:
    query = visit.request.query_params
    words, show = query.get("q", "")[:200], query.get("show", "")
    found = table.find(words, show if show in ("chosen", "unchosen") else "")
    last = max(-(-len(found) // _DECISIONS_PER_PAGE), 1)
    asked = query.get("page", "")[:9]
    page = min(max(int(asked), 1), last) if asked.isdecimal() else 1
    start = (page - 1) * _DECISIONS_PER_PAGE

    def link(number: int) -> str:
        path = f"/runs/{run.id}"
        return address(path, tab="decisions", q=words, show=show, page=number) * (
            0 < number <= last
        )

    return {
        "rows": [table.row(index) for index in found[start : start + _DECISIONS_PER_PAGE].tolist()],
        "first": start + 1,
        "count": len(found),
        "previous": link(page - 1),
        "next": link(page + 1),
        "q": words,
        "show": show,
        "may_decide": run.is_solve and visit.caller.role >= Role.PLANNER,
    }


async def _explanation(visit: Visit, run: Run) -> Page | None:
    if not (run.label(drafts.WHY) and run.base and run.job.pins):
        return None
    try:
        return await visit.derive(views.explanation, run.base, run.id)
    except HttpError as error:
        if error.status >= 500:
            raise
        return None  # The other run has expired, and this one stands by itself.


@site.post("/runs/{id}/stop")
async def stop_run(visit: Visit, form: Form, id: str) -> Response:
    job = await visit.call(visit.client.jobs.cancel, id)
    return see(f"/runs/{job.id}")


@site.post("/runs/{id}/decide")
async def decide(visit: Visit, form: Form, id: str) -> Response:
    job = await visit.ended_job(id)
    action = next((name for name in ("force", "forbid", "why") if form.text(name)), "")
    if not (index := form.text(action)[:9]).isdecimal():
        raise InputError("press Force, Forbid or Why beside a decision")
    all_periods = bool(form.text("all_periods"))
    draft = await visit.compute(drafts.decide, job, action, int(index), all_periods)
    return await start_or_show(visit, draft, form.text("once"))


@site.get("/compare")
async def compare(visit: Visit) -> Response:
    query = visit.request.query_params
    if len(ids := query.getlist("run")) != 2:
        raise InputError("tick two runs to compare them")
    await all_problems(visit)
    # Ids sort by time, so the older run is the base.
    runs = [Run(await visit.job(id)) for id in (ids if "ordered" in query else sorted(ids))]
    if runs[0].problem is not runs[1].problem:
        titles = " and ".join(repr(run.problem.title) for run in runs)
        raise InputError(f"these runs are of two problems, {titles}; tick two of the same problem")
    page = None
    if all(run.has_ended for run in runs):
        page = await visit.derive(views.comparison, runs[0].id, runs[1].id)
    return render(visit, "compare.html", runs=runs, page=page)
