"""demo."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from gridwright import problems, tables
from gridwright.cli.output import exit_status, say, summarise
from gridwright.cli.progress import showing_progress, stopping_on_signal

if TYPE_CHECKING:
    from gridwright.report import Link
    from gridwright.solution import Solution


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="Where to write the reports.")] = Path(
        "gridwright-out/demo"
    ),
    time_limit: Annotated[float, Option(metavar="SECONDS", help="For each example.")] = 30.0,
) -> None:
    """Start the services, solve an example of each problem through them, write reports and stop."""
    from gridwright import report
    from gridwright.client import Client
    from gridwright.engine import SolveRequest
    from gridwright.stack import Stack

    links, statuses = [], []
    say("Starting NATS and the four services. The first run also compiles kernels.", to_stderr=True)
    with (
        stopping_on_signal() as stop,
        tempfile.TemporaryDirectory(prefix="gridwright-") as folder,
        Stack(Path(folder), serve_options=["--drain-seconds", "0"]) as stack,
        Client(stack.server) as client,
    ):
        cases = [
            client.engine.open(name, f"example:{problems.get(name).demo_example}")
            for name in problems.NAMES
        ]
        jobs = client.engine.submit_many([SolveRequest(c, time_limit=time_limit) for c in cases])
        for job, case in zip(jobs, cases, strict=True):
            say(f"\nSolving {job.problem} on {case.name}")
            with showing_progress(case) as on_progress:
                solution = client.follow(job.id, case=case, on_progress=on_progress, cancel=stop)
            summarise(solution, solution.write(out / job.problem))
            if note := solution.case.problem.demo_note:
                say(note)
            links.append(_link(solution))
            statuses.append(exit_status(solution.result))
    lead = "An example of each problem, solved and verified through the four services."
    page = report.render(report.Page("Demo", lead, links=links))
    (index,) = tables.save({"index.html": page}, out)
    say(f"\nOpen {index.resolve()}")
    raise typer.Exit(max(statuses))


def _link(solution: "Solution") -> "Link":
    from gridwright import report

    problem = solution.case.problem
    figures = report.key_figures(solution.case, solution.result)
    sentences = [
        f"Example {problem.demo_example}.",
        report.verdict(solution.result),
        *(f"{label}: {value}." for label, value in figures),
        problem.demo_note,
    ]
    return report.Link(problem.title, f"{problem.name}/report.html", " ".join(sentences))
