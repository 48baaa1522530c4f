"""Keys, edits and pins as they are typed."""

import random

import pytest

import gridwright
from gridwright import InputError, problems
from gridwright.problems.changes.keys import key_text, parse_key
from gridwright.problems.loading import restore
from gridwright.problems.parameters import declare, with_points
from gridwright.tables import ReadOptions, reading

EXAMPLE = ("portfolio", "example:illustrative")


def limits(case):
    return case.tables["budgets"].number("limit").tolist()


def test_any_text_survives_in_a_key():
    rng = random.Random(0)
    pieces = [*",\"[]= \n\\'é*", "a", "min=1", ",b="]
    for _ in range(2000):
        key = {name: "".join(rng.choices(pieces, k=rng.randint(0, 6))) for name in "ab"}
        assert parse_key(key_text(key), ["a", "b", "min"]) == key


def test_a_key_may_be_typed_loosely():
    assert parse_key("End Node = a,b , min=1", ["end_node", "min"]) == {
        "end_node": "a,b",
        "min": "1",
    }


@pytest.mark.parametrize(
    ("edit", "first_three"),
    [
        ("budgets.limit[resource=capex]*=0.8", [3_600_000, 1_600_000, 2600]),
        ("budgets.limit[year=2027,resource=opex]=5", [4_500_000, 5, 2600]),
        ("budgets.limit[year=2028]=5", [4_500_000, 1_600_000, 2600]),
        ("budgets.limit*=1.1", [4_950_000, 1_760_000, 2860]),
        ("Budgets.Limit [resource=opex] += 1", [4_500_000, 1_600_001, 2600]),
        ("budgets.limit-=600", [4_499_400, 1_599_400, 2000]),
        ("budgets.limit/=2", [2_250_000, 800_000, 1300]),
    ],
)
def test_an_edit_changes_its_cells_for_one_run(edit, first_three):
    base = gridwright.load_case(*EXAMPLE)
    case = base.changed(edits=[edit])
    assert limits(case)[:3] == first_three
    assert (case.hash, limits(base)[0]) == (base.hash, 4_500_000)
    assert limits(gridwright.load_case("portfolio", case.changed_message)) == limits(case)


def test_scaling_says_which_cells_it_leaves_blank():
    case = gridwright.load_case(*EXAMPLE, edits=["actions.max_per_year*=2"])
    assert case.tables["actions"].cells("max_per_year")[4:6] == [4, None]
    assert any("leaves 2 of its 8 cells" in warning for warning in case.warnings)


def test_a_decimal_comma_is_read_once():
    with reading(ReadOptions(decimal="comma")):
        case = gridwright.load_case(
            *EXAMPLE,
            {"discount_rate": "0,125", "energy_value_per_mwh": 300.125},
            edits=["budgets.limit[resource=capex]=1.403.472", "budgets.limit*=1,125"],
            pins=["action=inspection,min=1,max=2,125"],
        )
        changes = dict(case.overrides), [*map("".join, case.edits)], [*map("".join, case.pins)]
        copies = [restore(case.problem, case.data, *changes), case.changed(edits=["years.year*=1"])]
    for same in (case, *copies, restore(case.problem, case.data, *changes)):
        settings = same.tables.setting_values()
        assert (settings["discount_rate"], settings["energy_value_per_mwh"]) == (0.125, 300.125)
        assert limits(same)[0] == 1_578_906
        assert same.pins == ("action=inspection,min=1,max=2.125",)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"edits": ["budgets.limit"]}, "write TABLE.COLUMN=VALUE"),
        ({"edits": ["budgets.limit[resource=capex*=2"]}, "write TABLE.COLUMN=VALUE"),
        ({"edits": ["budget.limit=1"]}, "did you mean 'budgets'"),
        ({"edits": ["budgets.limt=1"]}, "did you mean 'limit'"),
        ({"edits": ["budgets.limit[resorce=capex]=1"]}, "did you mean 'resource'"),
        ({"edits": ["budgets.limit[resource=capx]=1"]}, "matches no row.*did you mean 'capex'"),
        ({"edits": ["budgets.limit[resource=capex,limit=2600]=1"]}, "matches no row"),
        ({"edits": ["budgets.limit[]=1"]}, "write column=value"),
        ({"edits": ["budgets.limit*=much"]}, "must be a finite number"),
        ({"edits": ["budgets.limit/=0"]}, "divides by zero"),
        ({"edits": ["budgets.resource*=2"]}, "holds no numbers"),
        ({"edits": ["budgets.limit*=-1"]}, r"row 2, column limit: after --edit 'budgets.limit\*"),
        ({"edits": ["actions.market*=0.33"]}, "in place of 20, .*whole number"),
        ({"edits": ["discount_rate=0.1"]}, "--set discount_rate="),
        ({"edits": ["settings.discount_rate=0.1"]}, "--set discount_rate="),
        ({"pins": ["inspection"]}, "write column=value"),
        ({"pins": ["acton=inspection"]}, "did you mean 'action'"),
        ({"pins": ["action=inspecton"]}, "the pin 'action=inspecton.*did you mean 'inspection'"),
        ({"pins": ["action=inspection,year=1999"]}, "no decision has the year"),
        ({"pins": ["year=2027"]}, "fits several decisions"),
        ({"pins": ["action=inspection,min=3,max=2"]}, "at most max"),
        ({"pins": ["min=1"]}, "the key is empty"),
    ],
)
def test_a_mistake_is_named(change, message):
    with pytest.raises(InputError, match=message):
        gridwright.load_case(*EXAMPLE, **change)


@pytest.mark.parametrize("name", problems.NAMES)
def test_a_plan_that_breaks_a_pin_has_the_violation(name):
    problem = problems.get(name)
    case = gridwright.load_case(name, f"example:{problem.tiny_example}")
    key = key_text(problem.decisions(case.instance).key(0))
    result = gridwright.evaluate(name, case, b"", pins=[key]).result
    assert [v.subject for v in result.violations if v.code == "pin"] == [(key,)]
    assert result.pins == [f"{key},min=1"]


def test_a_parameter_that_a_script_printed_keeps_its_point_beside_a_decimal_comma(caplog):
    declared = declare(problems.get("expansion").import_parameters)
    assert with_points(declared, {"load_growth": "1.025"}, "comma") == {"load_growth": "1.025"}
    assert "write 1025 or 1,025" in caplog.text
    with pytest.raises(InputError, match="two readings"):
        with_points(declared, {"load_growth": "1.025"}, "comma", is_form=True)
