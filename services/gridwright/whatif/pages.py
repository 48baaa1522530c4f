"""What the reports of the three studies share."""

from collections.abc import Mapping, Sequence

from gridwright import report
from gridwright.problems.display import Section
from gridwright.problems.result import Result
from gridwright.problems.studying import is_study
from gridwright.report import Page
from gridwright.report.headings import heading
from gridwright.report.results import format_gap, is_nearly_optimal
from gridwright.solution import Solution
from gridwright.tables import Rows
from gridwright.whatif.results import has_plan, objective_of

STATUS = {
    "optimal": "proven optimal",
    "feasible": "feasible, not proven optimal",
    "infeasible": "infeasible",
    "no_solution": "no plan found",
}


def status(result: Result) -> str:
    if is_nearly_optimal(result):
        return f"optimal to within {format_gap(result.gap or 0.0)}"
    if is_study(result) and result.status == "no_solution":
        return "not studied to the end"
    return STATUS[result.status]


def page(
    title: str,
    sentences: Sequence[str],
    solutions: Sequence[Solution],
    notes: Sequence[str],
    sections: Sequence[Section],
) -> Page:
    """A study's page, with what the tops of all its results say. Only proofs make it green."""
    results = [solution.result for solution in solutions]
    is_bad = any(r.error for r in results) or not any(r.is_feasible for r in results)
    is_good = not notes and all(result.status == "optimal" for result in results)
    tops = [report.result_top(s.case, s.result, s.plan) for s in solutions]
    planned = [top for top, result in zip(tops, results, strict=True) if result.is_feasible]
    caveats = _common([top.caveats for top in planned])
    if any(len(top.caveats) > len(caveats) for top in planned):
        caveats.append("Each plan's own report says what else to know before acting on it.")
    names = dict.fromkeys(filter(None, (solution.case.name for solution in solutions)))
    date = max(solution.created for solution in solutions)
    return Page(
        title,
        " ".join(sentences[1:]),
        "bad" if is_bad else "good" if is_good else "fair",
        sections=sections,
        subtitle=" · ".join([solutions[0].case.problem.title, *names, f"{date:%Y-%m-%d}"]),
        answer=sentences[0],
        warnings=input_warnings(solutions),
        caveats=[*notes, *caveats],
        changes=_common([top.changes for top in tops]),
    )


def input_warnings(solutions: Sequence[Solution]) -> list[str]:
    """Those that may change an answer."""
    serious = (report.rank_warnings(solution.case, solution.result)[0] for solution in solutions)
    return list(dict.fromkeys(text for texts in serious for text in texts))


def notes(solutions: Mapping[str, Solution]) -> list[str]:
    """What limits the trust in each named result."""
    found = []
    has_study = any(is_study(solution.result) for solution in solutions.values())
    for name, solution in solutions.items():
        result, subject = solution.result, name[0].upper() + name[1:]
        if result.error:
            found.append(f"{subject} failed: {result.error}.")
        elif result.stop_reason == "cancelled":
            found.append(f"{subject} was cancelled.")
        title = solution.case.problem.study_title
        if is_study(result):
            found.append(f"The {title} of {name} says: {result.message}")
            continue
        if has_study and has_plan(solution):
            found.append(f"{subject} has had no {title}, and may fail it.")
        if not result.algorithm:
            if result.violations:
                found.append(f"{subject} breaks a rule: {result.violations[0].message}.")
        elif result.status == "feasible":
            gap = "it has no bound" if result.gap is None else f"gap {format_gap(result.gap)}"
            found.append(f"{subject} is not proven optimal ({gap}).")
        elif is_nearly_optimal(result):
            found.append(f"{subject} is optimal only to within {format_gap(result.gap or 0.0)}.")
    return found


def runs_section(solutions: Mapping[str, Solution]) -> Section:
    """How each of two results came about."""
    columns = [
        [
            status(result),
            objective_of(solution),
            result.bound,
            _origin(result),
            result.time_limit,
            str(result.seed),
            "; ".join(f"{name}={value}" for name, value in result.parameters.items()),
        ]
        for solution in solutions.values()
        for result in [solution.result]
    ]
    items = ["Result", "Objective", "Bound", "Algorithm", "Time limit (s)", "Seed", "Parameters"]
    table = Rows(["Item", *solutions], list(zip(items, *columns, strict=True)))
    return Section("The two runs", [table], collapsed=True)


def objective_label(solution: Solution) -> str:
    return solution.case.problem.objective_label(solution.case.instance)


def metric_label(solution: Solution, name: str) -> str:
    return solution.case.problem.metric_labels.get(name, heading(name))


def money(label: str, solution: Solution) -> str:
    """A label with the instance's currency, if it names one."""
    currency = solution.case.problem.currency(solution.case.instance)
    return f"{label} ({currency})" if currency else label


def _origin(result: Result) -> str:
    if result.algorithm:
        return f"{result.algorithm}@{result.algorithm_version}"
    return "studied" if is_study(result) else "evaluated"


def _common(lists: Sequence[Sequence[str]]) -> list[str]:
    return [text for text in lists[0] if all(text in other for other in lists)] if lists else []
