"""What is read is used, or it is said: each kind of slip, with the right value."""

import base64
import gzip
import io
import json

import pandas as pd
import pyarrow as pa
import pytest

import gridwright
from gridwright import InputError, problems, tables
from gridwright.tables import Findings, ReadOptions
from gridwright.tables.schema import schema_of
from gridwright.v1.scoring_pb2 import ScoringData
from tests.tables.forms import NUMBER, read_texts, tables_of, text_form

BUDGETS = "year;resource;limit\n2027;capex;"
CUSTOMERS = "customer;latitude;longitude;expected_return\n"


def column(tmp_path, problem, table, text, name, **options):
    """One column's values, and the warnings."""
    with tables.reading(ReadOptions(**options)):
        message, findings = read_texts(tmp_path, problem, {f"{table}.csv": text})
    values = [getattr(r, name) if r.HasField(name) else None for r in getattr(message, table)]
    return values, " ".join(map(str, findings.warnings))


@pytest.mark.parametrize(
    ("problem", "table", "text", "name", "values"),
    [
        ("expansion", "buses", "bus,Load [MW]\na,5", "load_mw", [5]),
        ("automation", "nodes", "node,load_kva (kVA)\na,5", "load_kva", [5]),
        ("automation", "nodes", "node,Smart cost (€)\na,5", "smart_cost_eur", [5]),
        ("portfolio", "budgets", "year,resource,Limit (R$)\n1,a,5", "limit", [5]),
        ("portfolio", "actions", "action,Energy value (R$/MWh)\na,5", "energy_value_per_mwh", [5]),
        ("quality", "years", "year,Budget (k€)\n1,5", "budget_keur", [5]),
        ("inspection", "customers", "customer,Service (min)\na,5", "service_minutes", [5]),
        ("portfolio", "budgets", BUDGETS + "R$ 12.500,00\n1;b;R$ -", "limit", [12500, 0]),
        (
            "automation",
            "nodes",
            "node;smart_cost_eur\na;€ 1.200,-\nb;0,5 €",
            "smart_cost_eur",
            [1200, 0.5],
        ),
        ("expansion", "buses", "bus;load_mw\na; -  \nb;(1,50)", "load_mw", [0, -1.5]),
        ("portfolio", "budgets", BUDGETS + "inf\n1;b;Ilimitado\n1;c;∞", "limit", [None] * 3),
        ("quality", "years", "year,budget_keur\n1,unlimited", "budget_keur", [None]),
        ("portfolio", "actions", "action,market\na,110.00000000000001", "market", [110]),
        ("inspection", "customers", "customer,mandatory\na,S\nb,N", "mandatory", [True, False]),
        ("automation", "nodes", "node,source\na,J\nb,não", "source", [True, False]),
        (
            "inspection",
            "depots",
            "depot,latitude\na,34°52'12\"S\nb,N 4 30",
            "latitude",
            [-34.87, 4.5],
        ),
        (
            "inspection",
            "depots",
            "depot,longitude\na,56°09.0'W\nb,-5°30'",
            "longitude",
            [-56.15, -5.5],
        ),
        (
            "inspection",
            "customers",
            CUSTOMERS + "a;-34.9012;1;1.200,5",
            "expected_return",
            [1200.5],
        ),
        ("expansion", "buses", "bus,load_mw\na,5-", "load_mw", [-5]),
        ("automation", "nodes", "node,Source (S/N)\na,S", "source", [True]),
        ("expansion", "buses", "bus,load_mw\na,5,\nb,6,", "load_mw", [5, 6]),
        ("expansion", "buses", "Forecast,by Ana\nbus,load_mw\na,5", "load_mw", [5]),
    ],
)
def test_it_is_read_with_no_warning(tmp_path, problem, table, text, name, values):
    assert column(tmp_path, problem, table, text, name) == (pytest.approx(values), "")


@pytest.mark.parametrize(
    ("problem", "table", "text", "message"),
    [
        ("expansion", "buses", "bus,Load [kW]\na,5", r"Load \[kW\].*not this column's"),
        ("expansion", "buses", "bus,load_kw\na,5", "load_kw.*did you mean 'load_mw'"),
        ("expansion", "buses", "bus,load_mw (R$)\na,5", "not this column's"),
        ("quality", "years", "year,Budget (€)\n1,5", "not this column's"),
        ("portfolio", "budgets", "year,resource,Limit (R$ mil)\n1,a,5", "not this column's"),
        ("inspection", "customers", "customer,Fraud probability (%)\na,1", "7% or 0.07"),
        ("inspection", "customers", "customer,mandatroy\na,1", "mandatroy"),
        ("automation", "nodes", "node,Customer\na,1", "did you mean 'customers'"),
        ("inspection", "customers", "customer,fraud_probability\na,7", "7%"),
        ("quality", "settings", "key,value\ndiscount_rate,7", "7%"),
        ("inspection", "settings", "key,value,unit\nshift_minutes,8,h", "unit 'h'"),
        ("inspection", "settings", "key,value\nbudget,8", "one of shift_minutes, minutes_per_km"),
        ("expansion", "buses", "bus,load_mw,x\na,1,150,\nb,2,", "row 2: it has 4 cells"),
        ("expansion", "buses", "bus,load_mw,x\na,1,150,\nb,2,500,", "row 3: it has 4 cells"),
        ("automation", "nodes", "node,customers\na,2.000\nb,300", "'2.000'.*thousands"),
        ("portfolio", "budgets", BUDGETS + "R$ 5\n1;b;US$ 5", r"mixes R\$ and US\$"),
        ("expansion", "buses", "bus,load_mw\na,€ 5", "not money"),
        ("expansion", "buses", "bus,load_mw\na,inf", "finite"),
        ("inspection", "depots", "depot,latitude\na,56°09'W", "swapped"),
        ("inspection", "depots", "depot,longitude\na,56°09'O", "write W or E"),
        ("inspection", "depots", "depot,latitude\na,34°72'S", "below 60"),
    ],
)
def test_it_is_refused(tmp_path, problem, table, text, message):
    with pytest.raises(InputError, match=message):
        read_texts(tmp_path, problem, {f"{table}.csv": text})


@pytest.mark.parametrize(
    ("problem", "file", "text", "message"),
    [
        ("portfolio", "budgets.csv", "year,resource,limit\n1,a,150.000", "'150.000'.*150000"),
        ("automation", "nodes.csv", "node,load_kva\na,1.200\nb,900", "'1.200'"),
        ("inspection", "customers.csv", CUSTOMERS + "a;-34.9012;1;1.234", "'1.234'"),
        ("portfolio", "budgets.csv", BUDGETS + "-", "read as 0"),
        ("inspection", "customers.csv", "customer\n8.71688E+17", r"E\+17.*digits"),
        ("automation", "nodes.csv", "node;load_kva\n8,71688E+17;1", r"E\+17.*digits"),
        ("inspection", "customers.csv", "customer,obrigatório\na,sim", "obrigatório"),
        ("expansion", "settings.csv", "security,n-1\nkey,value", "above the header"),
        ("expansion", "settings.csv", "key,value,2030\nshed_tolerance_mw,1,2", "'2030'"),
        ("expansion", "settings.yaml", "security: n-1", "settings.yaml"),
        ("portfolio", "limites.txt", "a\tb\n1\t2", "limites.txt"),
        ("expansion", "n1.json", '{"security": "n-1"}', "n1.json"),
        ("portfolio", "limites.csv", "a,b\n1,2", "limites.csv"),
        (
            "quality",
            "districts.csv",
            "district,region,class,cml_min,nondomestic_mw,domestic_mw\n"
            "a,São Paulo,u,1,1,1\nb,Sa\u0303o\u00a0Paulo,u,1,1,1",
            "read as one",
        ),
    ],
)
def test_it_gets_a_serious_warning(tmp_path, problem, file, text, message):
    _, findings = read_texts(tmp_path, problem, {file: text})
    with pytest.raises(InputError, match=message):
        raise InputError(warning for warning in findings.warnings if not warning.minor)


@pytest.mark.parametrize("name", problems.NAMES)
@pytest.mark.parametrize("pad", [True, False])
def test_numbers_with_three_decimals_get_no_warning(tmp_path, name, pad):
    problem = problems.get(name)
    schema, clean = (
        schema_of(problem.instance_message),
        tables_of(problem.example(problem.demo_example)),
    )
    for table, (header, *rows) in clean.items():
        for place, heading in enumerate(header if table != "settings" else []):
            for row in rows if schema.tables[table].columns[heading].type is float else []:
                if NUMBER.fullmatch(row[place]):
                    value = float(row[place])
                    row[place] = f"{value:.3f}" if pad else repr(round(value * 0.9371, 3))
    findings = Findings()
    tables.read(text_form()(clean, tmp_path), problem.instance_message, findings)
    assert (findings.errors, findings.warnings) == ([], [])


def test_the_decimal_option_wins_but_a_column_has_one_mark(tmp_path):
    text = CUSTOMERS + "a;-34.9012;-56.164;1.200"
    for name, value in (("expected_return", 1200), ("longitude", -56.164)):
        assert column(tmp_path, "inspection", "customers", text, name, decimal="comma") == (
            [value],
            "",
        )
    with pytest.raises(InputError, match=r"'1\.200'.*'2\.5' in the same column"):
        column(
            tmp_path, "portfolio", "budgets", BUDGETS + "1.200\n1;b;2.5", "limit", decimal="comma"
        )


def test_the_decimal_option_does_not_garble_what_we_wrote(tmp_path):
    case = gridwright.load_case("quality", "example:tiny", edits=["years.budget_keur=12.125"])
    tables.write(case.changed_message, tmp_path / "tables")
    district, year = case.message.districts[0].district, case.message.years[0].year
    (plan := tmp_path / "plan.csv").write_text(
        f"year,kind,id,amount_keur\n{year},local,{district},1.125"
    )
    with tables.reading(ReadOptions(decimal="comma")):
        solution = gridwright.evaluate("quality", tmp_path / "tables", plan)
    assert solution.case.message.years[0].budget_keur == 12.125
    assert solution.plan_rows().rows[0][-1] == 1.125


def test_typed_settings_are_read_as_cells_are():
    with tables.reading(ReadOptions(decimal="comma")):
        case = gridwright.load_case(
            "portfolio", "example:by-hand", {"energy_value_per_mwh": "1.200"}
        )
    assert case.overrides == {"energy_value_per_mwh": "1200"}
    case = gridwright.load_case("portfolio", "example:by-hand", {"energy_value_per_mwh": "1.200"})
    assert "'1.200'" in case.serious_warnings[0]
    case = gridwright.load_case("quality", "example:tiny", {"gain_multipliers": "0,8; 1; 1,2"})
    assert case.overrides == {"gain_multipliers": "0.8;1;1.2"}
    case = gridwright.load_case("quality", "example:tiny", {"discount_rate": "150%"})
    assert "150%" in case.changed({"samples": 0}).serious_warnings[0]


@pytest.mark.parametrize("name", ["portfolio", "quality"])
def test_settings_are_found_under_their_usual_names(tmp_path, name):
    for index, files in enumerate(
        [
            {"Parâmetros.csv": "Parâmetro;Valor;Unidade\ndiscount_rate;7;%"},
            {"settings.json": '{"discount_rate": 0.07}', "notes.txt": "x", "~$caps.xlsx": "x"},
        ]
    ):
        message, findings = read_texts(tmp_path / str(index), name, files)
        assert (message.settings.discount_rate, findings.warnings) == (0.07, [])


def test_ids_that_differ_in_case_stay_apart_and_references_find_theirs(tmp_path):
    files = {
        "buses.csv": "bus\na\nA\nSão João\nTotal Refinery",
        "generators.csv": "generator,bus,max_mw\ng,A,1\nh,SÃO  JOÃO,1\ni,Total Refinery,1",
    }
    message, findings = read_texts(tmp_path, "expansion", files)
    assert [row.bus for row in message.generators] == ["A", "São João", "Total Refinery"]
    assert (len(message.buses), findings.warnings) == (4, [])


def test_serious_warnings_come_first_and_strict_reading_refuses_all():
    findings = Findings()
    for index in range(1200):
        findings.warn(f"note {index}", minor=True)
    findings.warn("doubt")
    assert [str(findings.warnings[i]) for i in (0, -1)] == ["doubt", "and 200 more warnings"]
    with tables.reading(ReadOptions(strict=True)), pytest.raises(InputError, match="doubt"):
        findings.raise_errors()


def test_a_plan_in_the_folder_is_not_unused_once_it_is_read(tmp_path):
    tables.write(gridwright.load_case("expansion", "example:garver").message, tmp_path)
    (tmp_path / "board.csv").write_text("circuit,new\n")
    assert "board.csv" in gridwright.load_case("expansion", tmp_path).warnings[0]
    assert gridwright.evaluate("expansion", tmp_path, tmp_path / "board.csv").result.warnings == []


def test_tables_and_plans_in_memory(tmp_path):
    case = gridwright.load_case("expansion", "example:garver")
    tables.write(case.message, tmp_path / "net.xlsx")
    book = io.BytesIO((tmp_path / "net.xlsx").read_bytes())
    assert gridwright.load_case("expansion", book).hash == case.hash
    rows = [{"circuit": case.message.circuits[0].circuit, "new": 2}]
    frame = pd.DataFrame(rows, index=["x"])
    indexed = [frame.set_index("circuit"), frame.set_index(["circuit", "new"], append=True)]
    indexed.append(frame.set_index("circuit", drop=False))
    text = io.BytesIO(frame.to_csv(index=False).encode())
    for plan in (rows, frame, *indexed, pa.Table.from_pandas(frame), text):
        solution = gridwright.evaluate("expansion", case, plan)
        assert solution.plan_frame()[["circuit", "new"]].to_dict("records") == rows
    assert case.warnings == []


def test_months_in_a_header_are_never_guessed():
    def months(*names):
        findings, row = Findings(), {"customer": "a"} | dict.fromkeys(names, 1)
        message = tables.read({"consumption": [row]}, ScoringData, findings)
        findings.raise_errors()
        return sorted(key[:7] for key in message.consumption[0].months)

    expected = ["2023-01", "2023-02", "2023-03"]
    assert months("01/01/2023", "01/02/2023", "01/03/2023") == expected
    assert months("1/1/2023", "2/1/2023", "3/1/2023") == expected
    with pytest.raises(InputError, match="--dates"):
        months("05/01/2023", "05/02/2023")


@pytest.mark.parametrize("target", ["folder", "book.xlsx", "all.json"])
@pytest.mark.parametrize("roads", [b"\0\0\0\r\n", b"<osm/>", gzip.compress(b"<osm/>", mtime=0)])
def test_a_file_of_the_instance_is_written_and_read_back(tmp_path, target, roads):
    message = gridwright.load_case("inspection", "example:hand-3").message
    for message.roads in (b"<earlier/>", roads):
        tables.write(message, tmp_path / target)
    findings = Findings()
    assert tables.read(tmp_path / target, type(message), findings) == message
    assert (findings.errors, findings.warnings) == ([], [])


def test_a_file_is_named_by_an_option_and_never_by_json(tmp_path):
    (path := tmp_path / "town.osm").write_text("<osm/>")
    kind = problems.get("inspection").instance_message
    with tables.reading(ReadOptions(files={"roads": path})):
        assert tables.read({}, kind, Findings()).roads == b"<osm/>"
        with pytest.raises(InputError, match="--roads does not apply"):
            gridwright.load_case("expansion", "example:garver")
    for text, content in (
        (base64.b64encode(b"\xff\xfe?").decode(), b"\xff\xfe?"),
        (str(path), b""),
    ):
        findings = Findings()
        assert (
            tables.read_json(json.dumps({"roads": text}).encode(), kind, findings).roads == content
        )
        assert bool(findings.errors) == (not content)
