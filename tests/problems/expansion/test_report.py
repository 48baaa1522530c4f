import io

from matplotlib.figure import Figure

from gridwright.problems.display import Chart, named_shapes
from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.expansion.report import drawing
from gridwright.problems.loading import load
from gridwright.problems.result import Result
from gridwright.sdk.outcome import evaluated
from tests.problems.expansion.networks import two_towns, with_stages


def judged(tables, stage=None, **new):
    case = load(PROBLEM, tables)
    plan = case.read_plan(
        {"plan": [{"circuit": c, "stage": stage, "new": n} for c, n in new.items()]}
    )
    return case.instance, plan, evaluated(case, case.evaluate(plan))


def sections(tables, stage=None, **new):
    return {each.title: each.parts for each in PROBLEM.describe(*judged(tables, stage, **new))}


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


def test_the_top_says_what_to_build_and_what_was_not_checked():
    found = judged(two_towns(cost_unit="M€"), line=1)
    assert (
        PROBLEM.answer(*found) == "Build 1 new circuit at a cost of 10 M€, and the load is served."
    )
    assert "fails 1 of 2 states" in PROBLEM.caveats(*found)[1]


def test_each_addition_shows_its_year_and_the_operating_cost_that_it_saves():
    tables = with_stages(two_towns(value_of_lost_load=100)) | {
        "scenarios": [{"scenario": "s", "hours": 3}]
    }
    tables["circuits"][0]["name"] = "River line"
    table = sections(tables, "late", line=1)["What is built when"][0]
    row = dict(zip(table.header, table.rows[0], strict=True))
    assert (row["Year"], row["Circuit"], row["Cost"]) == ("2035", "River line", 10)
    assert round(row["Operating cost saved"]) == 3 * 50 * 100


def test_of_a_large_network_the_part_near_the_additions_is_drawn(monkeypatch):
    monkeypatch.setattr(drawing, "MAX_BUSES", 8)
    tables = two_towns()
    for index in range(80):
        link = {
            "circuit": f"c{index}",
            "from_bus": tables["buses"][-1]["bus"],
            "to_bus": f"b{index}",
        }
        tables["buses"].append({"bus": f"b{index}"})
        tables["circuits"].append(tables["circuits"][0] | link)
    figure = Figure()
    sections(tables, line=1)["The network"][0].draw(figure)
    points = [shape for shape in named_shapes(figure.axes[0]) if len(shape.points) == 1]
    assert [p.name.split()[0] for p in points] == ["plant", "town", *(f"b{i}" for i in range(6))]
