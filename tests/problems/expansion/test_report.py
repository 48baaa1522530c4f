import io

from matplotlib.figure import Figure

from gridwright.problems.display import Chart
from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.problems.result import Result
from gridwright.sdk.outcome import evaluated
from tests.problems.expansion.networks import two_towns


def sections(tables, **new):
    case = load(PROBLEM, tables)
    plan = case.read_plan({"plan": [{"circuit": c, "new": n} for c, n in new.items()]})
    found = PROBLEM.describe(case.instance, plan, evaluated(case, case.evaluate(plan)))
    return {section.title: section.parts for section in found}


def test_a_feasible_plan_shows_its_binding_circuits_and_what_each_addition_is_for():
    found = sections(two_towns(), line=1)
    assert found["Binding circuits"][-1].rows == [["base", "none", "line", 75.0]]
    assert found["What each addition is for"][0].rows[0][-2:] == [10, "50 MW shed"]
    assert "What is not served" not in found


def test_an_infeasible_plan_shows_the_outages_and_buses_that_it_fails():
    found = sections(two_towns(security="n-1"), line=1)
    assert found["What is not served"][-1].rows == [["base", "line", 50, "town (50)"]]
    assert "What no plan can serve" not in found


def test_an_infeasible_instance_shows_the_bus_that_nothing_reaches():
    tables = two_towns()
    tables["buses"].append({"bus": "island", "load_mw": 7})
    found = PROBLEM.describe(load(PROBLEM, tables).instance, None, Result("expansion"))
    assert found[0].title == "What no plan can serve"
    assert found[0].parts[-1].rows == [["base", "none", 7, "island (7)"]]


def test_the_drawing_labels_buses_with_their_names_as_typed():
    tables = two_towns()
    tables["buses"].append({"bus": r"$\x$"})
    [chart] = [part for part in sections(tables, line=1)["The network"] if isinstance(part, Chart)]
    figure = Figure()
    chart.draw(figure)
    figure.savefig(io.BytesIO(), format="svg")
    assert {text.get_text() for text in figure.axes[0].texts} == {"plant", "town", r"$\x$", "+1"}
