import pytest

from gridwright.problems.inspection.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.tables import InputError
from tests.problems.inspection.support import example

HEADER = "customer,latitude,longitude,expected_return"
CUSTOMERS = f"{HEADER}\n007,-34.81,-56.11,900\nB,-34.82,-56.12,900"
DEPOTS = "depot,latitude,longitude\nD,-34.8,-56.1"
PLANAR = "customer,x_km,y_km,expected_return"


@pytest.fixture
def read(tmp_path):
    def read(customers=CUSTOMERS, depots=DEPOTS, **settings):
        for name, text in (("customers", customers), ("depots", depots)):
            if text is not None:
                (tmp_path / f"{name}.csv").write_text(f"{text}\n", encoding="utf-8")
        return load(PROBLEM, tmp_path, settings)

    return read


def refusals(action, *arguments, **options):
    with pytest.raises(InputError) as caught:
        action(*arguments, **options)
    return caught.value.findings


@pytest.mark.parametrize(
    ("cells", "column"),
    [
        ({"customer": ""}, "customer"),
        ({"customer": "A"}, "customer"),
        ({"expected_return": "much"}, "expected_return"),
        ({"expected_return": "nan"}, "expected_return"),
        ({"expected_return": "inf"}, "expected_return"),
        ({"expected_return": "-1"}, "expected_return"),
        ({"expected_return": ""}, "expected_return"),
        ({"expected_return": "", "fraud_probability": "0.5"}, "fraud_value"),
        ({"fraud_probability": "1.5"}, "fraud_probability"),
        ({"fraud_value": "-5"}, "fraud_value"),
        ({"service_minutes": "-5"}, "service_minutes"),
        ({"latitude": "91"}, "latitude"),
        ({"longitude": "-181"}, "longitude"),
        ({"longitude": ""}, "longitude"),
        ({"latitude": "", "longitude": ""}, "latitude"),
        ({"x_km": "1"}, "x_km"),
        ({"latitude": "", "longitude": "", "x_km": "1", "y_km": "1"}, "x_km"),
        ({"actual_return": ""}, "actual_return"),
        ({"mandatory": "perhaps"}, "mandatory"),
    ],
)
def test_a_bad_cell_gets_one_error_with_its_place(read, cells, column):
    good = dict(zip(HEADER.split(","), ["A", "-34.81", "-56.11", "9"], strict=True))
    good = dict.fromkeys(cells, "") | good | {"actual_return": "0"}
    lines = [good, good.values(), (good | {"customer": "B"} | cells).values()]
    (finding,) = refusals(read, "\n".join(map(",".join, lines)))
    assert (finding.table, finding.row, finding.column) == ("customers.csv", 3, column)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"customers": None}, "customers"),
        ({"depots": None}, "depots"),
        ({"depots": "depot,latitude,longitude"}, "at least one row"),
        ({"customers": "customer,latitude,expected_return\nA,1,5\nB,1,5"}, "column longitude"),
        ({"customers": "customer,latitude,longitude\nA,1,5\nB,1,5"}, "column expected_return"),
        ({"depots": "depot,x_km,y_km\nD,0,0"}, "of one kind"),
        ({"depots": "depot,latitude,longitude,end_x_km\nD,0,0,1"}, "of one kind"),
        ({"depots": "depot,latitude,longitude,end_latitude\nD,0,0,1"}, "half a position"),
        ({"depots": "depot,latitude,longitude,max_routes\nD,0,0,1.5"}, "column max_routes"),
        ({"depots": "depot,latitude,longitude,max_routes\nD,0,0,-1"}, "column max_routes"),
    ],
)
def test_a_fault_of_a_table_is_told_once(read, files, words):
    (finding,) = refusals(read, **files)
    assert words in str(finding)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("shift_minutes", 0),
        ("minutes_per_km", 0),
        ("detour_factor", 0.9),
        ("cost_per_km", -1),
        ("max_routes", 2.5),
        ("max_routes", -1),
        ("shift_hours", 8),
    ],
)
def test_a_bad_setting_is_named(read, name, value):
    (finding,) = refusals(read, **{name: value})
    assert name in str(finding)


def test_good_input_keeps_its_ids_and_has_no_warning(read):
    case = read()
    assert (case.instance.customers.ids, case.warnings) == (["007", "B"], [])


@pytest.mark.parametrize(
    ("customers", "depots", "words"),
    [
        (f"{HEADER}\nA,-56.11,-34.81,9", DEPOTS, "of one table swapped"),
        (f"{PLANAR}\nA,573100,6141900,9", "depot,x_km,y_km\nD,570000,6140000", "were metres"),
        (f"{CUSTOMERS}\nC,0,0,9", DEPOTS, "row 4: the position 0,0"),
    ],
)
def test_slips_in_positions_get_a_warning_that_names_them(read, customers, depots, words):
    (warning,) = read(customers, depots).warnings
    assert words in warning


@pytest.mark.parametrize(
    ("change", "column"),
    [
        ({"customer": "nobody"}, "customer"),
        ({"depot": "Sur"}, "depot"),
        ({"depot": "Peñarol"}, "depot"),
        ({"depot": ""}, "depot"),
        ({"stop": 1}, "stop"),
        ({"stop": 1.5}, "stop"),
    ],
)
def test_a_bad_plan_is_refused(change, column):
    first = {"route": "R", "depot": "Norte", "stop": 1, "customer": "001"}
    rows = [first, first | {"stop": 2, "customer": "002"} | change]
    (finding,) = refusals(example("tiny-12-options").read_plan, {"plan": rows})
    assert finding.column == column
