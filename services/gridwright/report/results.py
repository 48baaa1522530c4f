"""The report of a solve, an evaluation or a simulation: the answer first, then the evidence."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from gridwright.problems import display
from gridwright.problems.display import Chart, Section, format_value
from gridwright.problems.loading import Case
from gridwright.problems.result import Result
from gridwright.report.page import Page
from gridwright.tables import Rows, format_cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STOPS = {
    "time_limit": " The search ended at its time limit.",
    "cancelled": " The search was cancelled.",
}
_STATISTICS = {
    "mean": "Mean",
    "p05": "5% quantile",
    "p50": "Median",
    "p95": "95% quantile",
    "cvar": "CVaR",
}


def result_page(case: Case[Any, Any], result: Result, plan: Any | None, plan_rows: Rows) -> Page:
    is_bad = bool(result.error) or not result.is_feasible
    sections = [
        *_simulation(result),
        *_objections(result),
        *_plan(plan, plan_rows, result),
        *case.problem.describe(case.instance, plan, result),
        *_metrics(case, result),
        *_search(case, result),
        _reproduction(result),
    ]
    return Page(
        case.problem.title,
        verdict(result),
        "bad" if is_bad else "good" if result.status == "optimal" else "fair",
        key_figures(case, result),
        sections,
    )


def verdict(result: Result) -> str:
    """What the result means, in a sentence or two."""
    broken = f"{len(result.violations)} rule{'s' * (len(result.violations) != 1)}"
    if result.error:
        kept = " The best plan that it had found is kept." if result.is_feasible else ""
        return f"The run failed: {result.error}.{kept}"
    if not result.algorithm and result.objective is None:
        return "The job was cancelled before it had a result."
    if not result.algorithm:
        return (
            "This plan keeps every rule." if result.is_feasible else f"This plan breaks {broken}."
        )
    if result.status == "optimal":
        return "This plan keeps every rule and is proven optimal."
    if result.status == "infeasible":
        return f"No plan can keep every rule: {result.message.rstrip('.')}."
    stop = _STOPS.get(result.stop_reason, "")
    if result.status == "no_solution":
        return f"No feasible plan was found, though one may exist: {result.message}.{stop}"
    if result.gap is None:
        return f"This plan keeps every rule. No bound says how far it is from the best.{stop}"
    return (
        f"This plan keeps every rule, and no plan is more than {format_gap(result.gap)} better. "
        f"That gap is a ceiling on what is lost, not an estimate.{stop}"
    )


def key_figures(case: Case[Any, Any], result: Result) -> list[tuple[str, str]]:
    """The labelled figures that open a report or a summary."""
    figures: list[tuple[str, float]] = []
    if "simulation" in result.details:
        label = result.details["simulation"]["label"]
        figures += [(f"Mean: {label}", result.metrics["mean"])]
        figures += [(_STATISTICS[name], result.metrics[name]) for name in ("p05", "p95", "cvar")]
    elif result.objective is not None:
        figures += case.problem.headline(case.instance, result)
    if result.bound is not None:
        figures.append(("Bound", result.bound))
    texts = [(label, format_value(value)) for label, value in figures]
    if result.gap is not None:
        texts.append(("Gap", format_gap(result.gap)))
    if result.algorithm:
        texts.append(("Search time", f"{result.solve_seconds:.1f} s"))
    return texts


def format_gap(gap: float) -> str:
    return "0%" if gap < 5e-9 else "<0.001%" if gap < 1e-5 else f"{100 * gap:.3g}%"


def _simulation(result: Result) -> Iterator[Section]:
    if not (simulation := result.details.get("simulation")):
        return
    marks = {_STATISTICS[name]: result.metrics[name] for name in ("mean", "p05", "p95", "cvar")}
    tail = "lowest" if simulation["worst"] == "low" else "highest"
    yield Section(
        "Simulation",
        [
            f"{simulation['samples']:,} samples, drawn with seed {result.seed}. CVaR is the mean "
            f"of the {tail} {100 * simulation['cvar_level']:g}% of them.",
            display.histogram_chart(simulation["label"], simulation["histogram"], marks),
            *simulation["assumptions"],
        ],
    )
    for name, table in simulation["tables"].items():
        yield Section(_heading(name), [Rows(**table)])


def _objections(result: Result) -> Iterator[Section]:
    if result.violations:
        rows = [(v.code, ", ".join(v.subject), v.amount, v.message) for v in result.violations]
        title = "What conflicts" if result.objective is None else "Rules broken"
        yield Section(title, [Rows(["Rule", "Concerns", "Amount", "Explanation"], rows)])
    if result.warnings:
        yield Section("Warnings", result.warnings, collapsed=len(result.warnings) > 5)


def _plan(plan: Any | None, rows: Rows, result: Result) -> Iterator[Section]:
    if plan is None:
        return
    title = "The plan" if result.is_feasible else "The plan (not feasible)"
    if not rows.rows:
        yield Section(title, ["The plan is empty: it does nothing."])
    elif len(rows.rows) > 60:
        yield Section(f"{title}: {len(rows.rows):,} rows, as in plan.csv", [rows], collapsed=True)
    else:
        yield Section(title, [rows])


def _metrics(case: Case[Any, Any], result: Result) -> Iterator[Section]:
    known = {**case.problem.metric_labels, **_STATISTICS}
    names = [name for name in known if name in result.metrics]
    names += [name for name in result.metrics if name not in known]
    if names:
        rows = [(known.get(name, _heading(name)), result.metrics[name]) for name in names]
        yield Section("Figures", [Rows(["Figure", "Value"], rows)])


def _search(case: Case[Any, Any], result: Result) -> Iterator[Section]:
    if not result.progress:
        return

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        for field, label in (("objective", "Best plan"), ("bound", "Bound")):
            points = [(point.seconds, getattr(point, field)) for point in result.progress]
            if known := [point for point in points if point[1] is not None]:
                seconds, values = zip(*known, (result.solve_seconds, known[-1][1]), strict=True)
                axes.step(seconds, values, where="post", marker=".", label=label)
        axes.set(xlabel="Seconds", ylabel=case.problem.objective_label(case.instance))
        axes.set_xlim(left=0)
        display.group_thousands(axes)
        axes.legend()

    yield Section("The search", [Chart("Best plan and bound over time", draw, 3.0)])


def _reproduction(result: Result) -> Section:
    rows = [("instance hash", result.instance_hash)]
    if result.algorithm:
        rows += [
            ("algorithm", f"{result.algorithm}@{result.algorithm_version}"),
            ("plugin hash", result.plugin_hash),
            ("time limit (s)", format_cell(result.time_limit)),
            ("threads", str(result.threads)),
            ("seed", str(result.seed)),
        ]
    rows += [(f"parameter {name}", format_cell(value)) for name, value in result.parameters.items()]
    rows += [(f"setting {name}", format_cell(value)) for name, value in result.settings.items()]
    table = Rows(["Item", "Value"], [row for row in rows if row[1]])
    return Section("How to repeat this run", [table], collapsed=True)


def _heading(name: str) -> str:
    return name.replace("_", " ").capitalize()
