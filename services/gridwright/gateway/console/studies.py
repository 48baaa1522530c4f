"""The page Study, which starts a study of a run's plan."""

from collections.abc import Mapping

from starlette.responses import Response

from gridwright.gateway.console.fields import parameter_fields
from gridwright.gateway.console.rendering import render, sentence
from gridwright.gateway.console.run import Run
from gridwright.gateway.console.site import Form, Site, all_problems, see
from gridwright.gateway.errors import HttpError, foreseen
from gridwright.gateway.tasks import outlines, studies
from gridwright.gateway.visit import Visit
from gridwright.problems.parameters import declare, with_points
from gridwright.problems.studying import STUDY
from gridwright.runtime.auth import Role
from gridwright.tables import InputError
from gridwright.v1.result_pb2 import AlgorithmInfo

site = Site()


@site.get("/runs/{id}/study", Role.PLANNER)
async def ask_for_study(visit: Visit, id: str) -> Response:
    return _form_page(visit, await _run_to_study(visit, id), {})


@site.post("/runs/{id}/study")
async def start_study(visit: Visit, form: Form, id: str) -> Response:
    run = await _run_to_study(visit, id)
    typed = form.prefixed(f"parameter.{STUDY}.")
    outline = await visit.derive(outlines.of_job, run.id)
    declared = declare(run.problem.study_parameters)
    try:
        given = with_points(declared, typed, outline.decimal, is_form=True)
        job = await visit.compute(studies.study_run, run.id, run.name, given, form.text("once"))
    except (HttpError, InputError) as error:
        if not (refusal := foreseen(error)) or refusal.status not in (400, 429):
            raise
        return _form_page(visit, run, typed, refusal)
    return see(f"/runs/{job.id}")


async def _run_to_study(visit: Visit, id: str) -> Run:
    await all_problems(visit)
    if not (run := Run(await visit.ended_job(id))).may_be_studied:
        raise InputError("this run has no plan that can be studied")
    return run


def _form_page(
    visit: Visit, run: Run, typed: Mapping[str, str], refusal: HttpError | None = None
) -> Response:
    declared = AlgorithmInfo(name=STUDY, parameters=declare(run.problem.study_parameters))
    return render(
        visit,
        "new_study.html",
        refusal.status if refusal else 200,
        run=run,
        fields=parameter_fields(declared, typed),
        errors=[sentence(finding) for finding in refusal.errors] if refusal else [],
    )
