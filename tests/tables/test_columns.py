"""Other headers, tables in parts, and long tables that are read by columns."""

import random

import pytest

import gridwright
from gridwright import InputError, tables
from gridwright.tables import Findings, ReadOptions, Tables
from gridwright.tables.columns import Columns
from gridwright.tables.read import read_apart
from gridwright.tables.sources import large_files
from gridwright.v1.scoring_pb2 import ScoringData
from tests.support.commands import read_json, run

DEPOTS = "depot,x_km,y_km\nD,0,0\n"


def folder(root, **files):
    for name, text in files.items():
        path = root / f"{name.replace('__', '/')}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode() if isinstance(text, str) else text)
    return root


def load(source, **columns):
    with tables.reading(ReadOptions(columns=columns)):
        return gridwright.load_case("inspection", source)


def test_the_command_maps_the_headers_of_an_instance_and_its_plan(tmp_path):
    customers = "Client ID;x_km;y_km;fine;back bill\na;3;4;1.000,5;200\nb;0;1;;7\n"
    folder(tmp_path, in__customers=customers, in__depots=DEPOTS, plan="route,stop,client_id\n1,1,a")
    flags = "--column", "customer=client id", "--column", "expected_return=fine+Back Bill"
    run(
        "evaluate",
        "inspection",
        "in",
        "--plan",
        "plan.csv",
        *flags,
        "--no-report",
        "--out",
        "o",
        cwd=tmp_path,
    )
    result = read_json(tmp_path / "o/result.json")
    assert result["metrics"]["expected_income"] == 1200.5
    (warning,) = result["warnings"]
    assert "row 3" in warning and "a blank adds nothing to the sum fine+back_bill" in warning


def test_a_mapping_says_what_it_ignores_and_what_it_cannot_do(tmp_path):
    customers = "customer,id,x_km,y_km,expected_return,a,b\nJo,1,3,4,9000,1,x\n"
    folder(tmp_path, customers=customers, depots=DEPOTS)
    case = load(tmp_path, customer="id", **{"depots.name": "id"})
    assert case.instance.customers.ids == ["1"]
    assert "its own column customer is ignored" in case.warnings[0]
    assert "--column depots.name=id is not used" in "".join(case.warnings)
    for header, words in (("a+c", "has no 'c'"), ("a+b", "row 2.*in b, found 'x'")):
        with pytest.raises(InputError, match=words):
            load(tmp_path, expected_return=header)
    with pytest.raises(InputError, match="only numbers can be added"):
        load(tmp_path, name="a+b")


def test_a_folder_of_parts_is_one_table_and_errors_name_the_part(tmp_path):
    north = "customer,x_km,y_km,expected_return\na,1,1,5\n"
    south = "An export\n\nexpected_return,Y km,x_km,customer,name\n7,2,2,b,Bo\n"
    folder(tmp_path, customers__north=north, customers__south=south, depots=DEPOTS)
    customers = load(tmp_path).instance.customers
    assert (customers.ids, customers.names) == (["a", "b"], ["", "Bo"])
    assert customers.expected_return.tolist() == [5, 7]
    folder(tmp_path, customers__south=south + "-1,3,3,c,\n")
    with pytest.raises(InputError, match=r"customers/south\.csv, row 5, column expected_return"):
        load(tmp_path)


def consumption(root, **columns):
    findings = Findings()
    with tables.reading(ReadOptions(columns=columns)):
        message, grid = read_apart(root, ScoringData, findings, "consumption")
        read = grid and Columns(Tables(message, findings)["consumption"], grid)
    findings.raise_errors()
    cells = {name: read[name].expanded() for name in ("customer", "month", "kwh", "meter")}
    return cells, sorted(str(warning) for warning in findings.warnings if not warning.minor)


@pytest.mark.parametrize("seed", range(12))
def test_a_long_file_reads_as_a_short_one_does(seed, tmp_path, monkeypatch):
    rng = random.Random(seed)
    separator, mark = rng.choice([",.", ";,", "\t."])
    lines = [rng.choice(["", "Bills of 2024"]), separator.join(["id", "month", "a", "b", "meter"])]
    for row in range(300):
        cells = [rng.choice(["é", " b", "B"]), f"{rng.randint(1, 28)}/{rng.randint(1, 12)}/2024"]
        cells += [f"{rng.randrange(999)}{mark}5", "oops" if row == 77 else rng.choice(["", "2"])]
        lines.append(separator.join([*cells, rng.choice(["", "007", f'"x{separator}y"'])]))
        lines += rng.choices([[], [""], [4 * separator]], [30, 1, 1])[0]
    text = (
        rng.choice(["\n", "\r\n"]).join(lines).encode(rng.choice(["utf-8-sig", "cp1252", "utf-16"]))
    )
    folder(tmp_path, customers="customer\né\nb\n", consumption=text)
    short = consumption(tmp_path, customer="id", kwh="a+b")
    monkeypatch.setattr(large_files, "MIN_BYTES", 1000)
    monkeypatch.setattr(large_files, "_CELLS_AT_ONCE", 400)
    monkeypatch.setattr(large_files, "MAX_FILE_BYTES", 0)
    assert consumption(tmp_path, customer="id", kwh="a+b") == short
    assert (len(short[0]["kwh"]), short[0]["kwh"].count(None), len(short[1])) == (300, 1, 2)


def test_a_long_parquet_file_is_read_by_columns(tmp_path, monkeypatch):
    rows = tables.Rows(
        ["customer", "month", "kwh"], [["a", "2024-01", 5.5], ["a", "2024-02", None]]
    )
    tables.write_rows(rows, folder(tmp_path, customers="customer\na\n") / "consumption.parquet")
    short = consumption(tmp_path)
    monkeypatch.setattr(large_files, "MIN_BYTES", 1)
    monkeypatch.setattr(large_files, "MAX_FILE_BYTES", 0)
    assert consumption(tmp_path) == short
    assert short[0]["kwh"] == [5.5, None]


@pytest.mark.parametrize("first", [True, False])
def test_a_cell_too_many_in_a_long_file_is_refused(first, tmp_path, monkeypatch):
    rows = ["a,2024-01,1,150", *["a,2024-01,5"] * 200]
    text = "\n".join(["customer,month,kwh", *(rows if first else rows[::-1])])
    folder(tmp_path, customers="customer\na\n", consumption=text)
    monkeypatch.setattr(large_files, "MIN_BYTES", 1000)
    with pytest.raises(InputError, match="found '150' beyond the last column"):
        consumption(tmp_path)
