"""The report of a solve, an evaluation or a simulation: the answer first, then the evidence."""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from gridwright.problems import display
from gridwright.problems.changes.pins import PINS, pin_text
from gridwright.problems.display import Chart, Section, format_value
from gridwright.problems.loading import EXAMPLE_PREFIX, Case
from gridwright.problems.result import Result
from gridwright.problems.studying import is_study
from gridwright.report import decisions, statements
from gridwright.report.headings import heading, with_headings
from gridwright.report.page import Page
from gridwright.tables import Rows, format_cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_OPEN_ROWS = 60
_MIN_CHARTED_SECONDS = 1.0
"""A shorter search gets no chart of its progress."""
_NOTABLE_GAP = 2e-4
"""No problem's default tolerance leaves more than half of this."""
_MAX_LISTED_PINS = 10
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
_ZERO_GAP = 5e-9
"""A smaller gap is rounding, and is shown as none."""
_MIN_SHOWN_GAP = 1e-5
"""The digits of a smaller gap say more about the solver than about the plan."""


def result_page(
    case: Case[Any, Any],
    result: Result,
    plan: Any | None,
    plan_rows: Rows,
    created: datetime | None = None,
) -> Page:
    top = result_top(case, result, plan, created)
    own = statements.sections(case, result, plan)
    return full_page(top, case, result, plan, plan_rows, own)


def result_top(
    case: Case[Any, Any], result: Result, plan: Any | None, created: datetime | None = None
) -> Page:
    """What a report opens with: the answer, and what it rests on. The page has no sections."""
    problem, has_answer = case.problem, plan is not None and result.is_feasible
    is_bad = bool(result.error) or not result.is_feasible
    is_proven = result.status == "optimal" and not is_nearly_optimal(result)
    day = (created or datetime.now(UTC)).astimezone()
    about = [*([problem.title] if case.name else []), f"{day.day} {day:%B %Y}"]
    caveats = statements.caveats(case, result, plan) if has_answer else []
    return Page(
        re.sub(f"^{EXAMPLE_PREFIX}", "Example: ", case.name) or problem.title,
        verdict(result),
        "bad" if is_bad else "good" if is_proven else "fair",
        [(label, format_value(value)) for label, value in headline(case, result, plan)],
        subtitle=" · ".join(about),
        answer=statements.answer(case, result, plan) if has_answer else "",
        warnings=rank_warnings(case, result)[0],
        caveats=[*_pins_note(case), *caveats, *_example_note(case)],
        changes=[
            *(f"{heading(name)}: {text or 'its default'}" for name, text in case.overrides.items()),
            *(f"Edit: {edit}" for edit in case.edits),
            *(f"Pin: {pin}" for pin in case.pins),
        ],
    )


def full_page(
    top: Page,
    case: Case[Any, Any],
    result: Result,
    plan: Any | None,
    plan_rows: Rows,
    own: Sequence[Section],
) -> Page:
    """The top of a report, with the problem's `own` sections among those that all have."""
    sections = [
        *_simulation(result),
        *([] if is_study(result) else objections(result)),  # A study lists its own.
        *decision_sections(case, result, plan),
        *own,
        *pin_sections(case),
        *metric_sections(case, result),
        *_search(case, result),
        *_notes(rank_warnings(case, result)[1]),
        *_plan(plan_rows),
        reproduction(result),
    ]
    return dataclasses.replace(top, sections=sections)


def rank_warnings(case: Case[Any, Any], result: Result) -> tuple[list[str], list[str]]:
    """The warnings that may change the answer, and the rest. Those of the run itself may."""
    minor = tuple(warning.message for warning in case.tables.findings.warnings if warning.minor)
    texts, serious = result.with_warnings(case.warnings).warnings, set(case.serious_warnings)
    rest = [text for text in texts if text not in serious and text.endswith(minor)]
    return [text for text in texts if text not in rest], rest


def verdict(result: Result) -> str:
    """What the result means, in a sentence or two."""
    broken = f"{len(result.violations)} rule{'s' * (len(result.violations) != 1)}"
    if is_study(result):
        failure = f"The study failed: {result.error}. " if result.error else ""
        return failure + result.message
    if result.error:
        kept = " The best plan that it had found is kept." if result.is_feasible else ""
        return f"The run failed: {result.error}.{kept}"
    if not result.algorithm and result.objective is None:
        return "The job was cancelled before it had a result."
    if not result.algorithm:
        return (
            "This plan keeps every rule." if result.is_feasible else f"This plan breaks {broken}."
        )
    if is_nearly_optimal(result):
        gap = format_gap(result.gap or 0.0)
        return (
            f"This plan keeps every rule, and is optimal to within {gap}. The settings accept "
            "that gap, so a better plan may exist."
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
        f"The true difference may be much smaller.{stop}"
    )


def is_nearly_optimal(result: Result) -> bool:
    """Whether a result counts as optimal only because its instance allows a wide gap."""
    return result.status == "optimal" and (result.gap or 0.0) > _NOTABLE_GAP


def key_figures(
    case: Case[Any, Any], result: Result, plan: Any | None = None
) -> list[tuple[str, str]]:
    """The headline figures, then the bound, the gap and the search time."""
    texts = [(label, format_value(value)) for label, value in headline(case, result, plan)]
    return texts + search_figures(result)


def search_figures(result: Result) -> list[tuple[str, str]]:
    texts = [] if result.bound is None else [("Bound", format_value(result.bound))]
    if result.gap is not None:
        texts.append(("Gap", format_gap(result.gap)))
    if result.algorithm:
        texts.append(("Search time", f"{result.solve_seconds:.1f} s"))
    return texts


def format_gap(gap: float) -> str:
    return "0%" if gap < _ZERO_GAP else "<0.001%" if gap < _MIN_SHOWN_GAP else f"{100 * gap:.3g}%"


def headline(case: Case[Any, Any], result: Result, plan: Any | None) -> Sequence[tuple[str, float]]:
    if "simulation" in result.details:
        mean = f"Mean: {result.details['simulation']['label']}"
        marks = _marks(result).items()
        return [(mean if label == _STATISTICS["mean"] else label, value) for label, value in marks]
    # A search may end with only a rejected plan, such as its start, whose value is no answer.
    has_value = result.is_feasible or not result.algorithm
    return statements.headline(case, result, plan) if has_value else []


def _marks(result: Result) -> dict[str, float]:
    """The main statistics of a simulation, by label, as far as the result has them."""
    names = [name for name in ("mean", "p05", "p95", "cvar") if name in result.metrics]
    return {_STATISTICS[name]: result.metrics[name] for name in names}


def own_pins(case: Case[Any, Any]) -> list[str]:
    """The rows of the instance's table `pins`, as after --pin. Those of the run follow them."""
    if PINS not in case.tables.schema.tables:
        return []
    table = case.tables[PINS]
    return [
        pin_text({column: table.cells(column)[row] for column in table.schema.columns})
        for row in range(len(table) - len(case.pins))
    ]


def _pins_note(case: Case[Any, Any]) -> Iterator[str]:
    if pins := own_pins(case):
        rest = len(pins) - _MAX_LISTED_PINS
        more = f"; and {rest:,} more" if rest > 0 else ""
        yield f"The table pins limits the plan: {'; '.join(pins[:_MAX_LISTED_PINS])}{more}."


def pin_sections(case: Case[Any, Any]) -> Iterator[Section]:
    """All of the instance's pins, if the top of the report cannot list them."""
    if len(pins := own_pins(case)) > _MAX_LISTED_PINS:
        yield Section("Pins", [Rows(["Pin"], [[pin] for pin in pins])], collapsed=True)


def _example_note(case: Case[Any, Any]) -> Iterator[str]:
    if not case.name.startswith(EXAMPLE_PREFIX):
        return
    is_demo = case.name == EXAMPLE_PREFIX + case.problem.demo_example
    yield (
        "This is an example: its data is invented, or comes from a published test case. "
        + (case.problem.demo_note if is_demo else "")
    ).strip()


def _simulation(result: Result) -> Iterator[Section]:
    if not (simulation := result.details.get("simulation")):
        return
    tail = "lowest" if simulation["worst"] == "low" else "highest"
    yield Section(
        "Simulation",
        [
            f"{simulation['samples']:,} samples, drawn with seed {result.seed}. CVaR is the mean "
            f"of the {tail} {100 * simulation['cvar_level']:g}% of them.",
            display.histogram_chart(simulation["label"], simulation["histogram"], _marks(result)),
            *simulation["assumptions"],
        ],
    )
    for name, table in simulation["tables"].items():
        yield Section(heading(name), [with_headings(Rows(**table))])


def objections(result: Result) -> Iterator[Section]:
    if result.violations:
        rows = [(v.code, ", ".join(v.subject), v.amount, v.message) for v in result.violations]
        title = "What conflicts" if result.objective is None else "Rules broken"
        yield Section(title, [Rows(["Rule", "Concerns", "Amount", "Explanation"], rows)])


def decision_sections(case: Case[Any, Any], result: Result, plan: Any | None) -> Iterator[Section]:
    if plan is None:
        return
    title = "The decisions" if result.is_feasible else "The decisions (not feasible)"
    chosen = decisions.chosen(case, plan)
    rows = decisions.rounded(decisions.for_reading(case, chosen, with_keys=False))
    if not rows.rows and case.plan_data(plan):
        yield Section(title, ["The plan takes none of the decisions that the instance offers."])
    elif not rows.rows:
        yield Section(title, ["The plan is empty: it does nothing."])
    elif len(rows.rows) > _MAX_OPEN_ROWS:
        yield Section(f"{title}: {len(rows.rows):,} rows", [rows], collapsed=True)
    else:
        yield Section(title, [rows])


def _notes(minor_warnings: Sequence[str]) -> Iterator[Section]:
    if minor_warnings:
        yield Section("Minor warnings", minor_warnings, collapsed=len(minor_warnings) > 5)


def _plan(rows: Rows) -> Iterator[Section]:
    if rows.rows:
        yield Section("The plan, as in plan.csv", [rows], collapsed=True)


def metric_sections(case: Case[Any, Any], result: Result) -> Iterator[Section]:
    known = {**case.problem.metric_labels, **_STATISTICS}
    names = [name for name in known if name in result.metrics]
    names += [name for name in result.metrics if name not in known]
    if names:
        rows = [(known.get(name, heading(name)), result.metrics[name]) for name in names]
        yield Section("Figures", [Rows(["Figure", "Value"], rows)])


def _search(case: Case[Any, Any], result: Result) -> Iterator[Section]:
    if not (figures := search_figures(result)):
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
        figure.legend(loc="outside upper right", ncols=2)

    parts: list[str | Chart | Rows] = [
        Rows([label for label, _ in figures], [[v for _, v in figures]])
    ]
    if result.bound is not None:
        parts.append("No plan is better than the bound. The gap is how far this plan is from it.")
    if result.progress and result.solve_seconds >= _MIN_CHARTED_SECONDS:
        parts.append(Chart("Best plan and bound over time", draw, 3.0))
    yield Section("The search", parts)


def reproduction(result: Result) -> Section:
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
    rows += [("edit", edit) for edit in result.edits] + [("pin", pin) for pin in result.pins]
    table = Rows(["Item", "Value"], [row for row in rows if row[1]])
    return Section("How to repeat this run", [table], collapsed=True)
