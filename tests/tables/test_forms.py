"""Every ordinary way of saving the tables gives the clean result."""

import random

import openpyxl
import pytest

import gridwright
from gridwright import InputError, problems, tables
from gridwright.problems.inspection.generator import GeneratorParameters, generate
from gridwright.problems.loading import load
from gridwright.tables import Findings, Rows
from gridwright.v1.expansion_pb2 import ExpansionPlan
from gridwright.v1.scoring_pb2 import ScoringData
from tests.support.sampling import sampled
from tests.tables.forms import FORMS, as_xlsx, tables_of


def read(source, message_type):
    findings = Findings()
    message = tables.read(source, message_type, findings)
    findings.raise_errors()
    return message


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", problems.NAMES)
def test_an_instance_reads_the_same(tmp_path, name, form):
    problem = problems.get(name)
    folder = problem.example(problem.demo_example)
    if not all(file.suffix == ".csv" for file in folder.iterdir()):  # The forms hold tables only.
        folder = problem.example(problem.tiny_example)
    saved = FORMS[form](tables_of(folder), tmp_path)
    assert load(problem, saved).hash == load(problem, folder).hash


@pytest.mark.parametrize("form", FORMS)
def test_scoring_data_and_a_plan_read_the_same(tmp_path, form):
    data = generate(GeneratorParameters(customers=30, history=True), 0)
    plan = ExpansionPlan(plan=[{"circuit": "Peñarol", "new": 2}, {"circuit": "007", "new": 1}])
    for index, message in enumerate((data, plan)):
        tables.write(message, clean := tmp_path / f"clean{index}")
        (out := tmp_path / str(index)).mkdir()
        assert read(FORMS[form](tables_of(clean), out), type(message)) == read(clean, type(message))
    assert len(read(tmp_path / "clean0", ScoringData).consumption[0].months) > 40


@pytest.mark.parametrize("target", ["folder", "book.xlsx", "all.json"])
@pytest.mark.parametrize("name", problems.NAMES)
def test_what_is_written_reads_back(tmp_path, name, target):
    case = gridwright.load_case(name, f"example:{problems.get(name).demo_example}")
    tables.write(case.message, tmp_path / target)
    assert gridwright.load_case(name, tmp_path / target).hash == case.hash


@pytest.mark.parametrize("file", ["plan.csv", "plan.xlsx"])
def test_ids_stay_text_and_never_become_formulas(tmp_path, file):
    ids = [
        "007",
        "NA",
        "=1+1",
        "+A",
        "-B",
        "-5",
        "@x",
        "'=y",
        "it's",
        "#N/A",
        "a;=b",
        'q"\nr',
        "1e3",
    ]
    tables.write_rows(Rows(["circuit", "new"], [(name, 1) for name in ids]), tmp_path / file)
    assert [row.circuit for row in read(tmp_path / file, ExpansionPlan).plan] == ids
    if file.endswith("csv"):
        starts = [line.lstrip('"')[:2] for line in (tmp_path / file).read_text().splitlines()]
        assert [start for start in starts if start[0] in "=+-@"] == ["-5"]
    else:
        assert {c.data_type for c in openpyxl.load_workbook(tmp_path / file).active["A"]} == {"s"}


@pytest.mark.parametrize("name", sampled(problems.NAMES, quick=2))
def test_damaged_files_give_a_result_or_a_refusal(tmp_path, name):
    problem, rng = problems.get(name), random.Random(name)
    clean = tables_of(problem.example(problem.tiny_example))
    pieces = [b"", b",", b";", b'"', b"\n", b"\0", b"-", b"1e999", b"9" * 18, b"\xff", b"%", b"."]
    outcomes = set()
    for index, save in enumerate((FORMS["byte-order mark"], FORMS["json"], as_xlsx)):
        (out := tmp_path / str(index)).mkdir()
        source = save(clean, out)
        for _ in range((100, 40, 15)[index]):
            file = rng.choice(sorted(out.iterdir()))
            original = file.read_bytes()
            cut = rng.randrange(len(original))
            file.write_bytes(
                original[:cut] + rng.choice(pieces) + original[cut + rng.randrange(4) :]
            )
            try:
                outcomes.add(type(load(problem, source)).__name__)
            except InputError as refusal:
                outcomes.add("refused" if str(refusal) else "silent")
            file.write_bytes(original)
    assert outcomes == {"Case", "refused"}
