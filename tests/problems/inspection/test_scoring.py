"""`gridwright score`."""

import csv

import numpy as np
import pytest

import gridwright
from gridwright import InputError, tables
from gridwright.problems.inspection.generator import GeneratorParameters, generate
from gridwright.problems.inspection.scoring.assessment import auc, measure
from gridwright.problems.inspection.scoring.bill_features import bill_columns_of
from gridwright.problems.inspection.scoring.features import features
from gridwright.problems.inspection.scoring.history import read_history
from gridwright.problems.inspection.scoring.model import Model, Settings
from gridwright.problems.inspection.scoring.scores import score
from gridwright.problems.inspection.scoring.synthetic import with_bills
from gridwright.v1.inspection_pb2 import InspectionInstance
from tests.cases import case, expected
from tests.support.commands import read_json, run


@pytest.fixture
def data():
    return generate(GeneratorParameters(customers=1200, history=True), 1)


def latest_kwh(history):
    everyone = np.arange(len(history.position))
    return history.bills.monthly_kwh(everyone, np.full(len(everyone), history.bills.num_months))


@pytest.mark.slow
def test_the_required_figures_are_met(tmp_path):
    folder = case("inspection", "score-synthetic")
    run("score", folder, "--out", tmp_path)
    result, wanted = read_json(tmp_path / "result.json"), expected(folder)
    metrics, (low, high) = result["metrics"], wanted["require"]["expected_to_actual_ratio_between"]
    assert wanted["split"].items() <= result["split"].items()
    assert metrics["auc"] >= wanted["require"]["auc_at_least"]
    assert metrics["brier"] <= wanted["require"]["brier_at_most"]
    assert low <= metrics["expected_to_actual_ratio"] <= high
    rows = list(csv.DictReader((tmp_path / "customers.csv").read_text().splitlines()))
    chance, found = (
        np.array([float(r[c]) for r in rows]) for c in ("fraud_probability", "actual_return")
    )
    assert auc(chance, found > 0) >= wanted["require"]["auc_on_candidates_at_least"]


def of_inspections(data):
    """Every feature of every inspection."""
    history = read_history(data)
    columns = bill_columns_of(history, np.arange(len(history.inspected)))
    found = features(history, history.inspected, history.months, 36, {}, columns)
    return {name: np.nan_to_num(values, nan=-1).tolist() for name, values in found.items()}


def test_no_feature_sees_a_bill_of_its_inspections_month_or_later():
    def spoiled(is_late):
        data = with_bills(generate(GeneratorParameters(customers=150), 1), 0.2, 1)
        inspected = {row.customer: row.date[:7] for row in data.inspections}
        for bill in data.consumption:
            if is_late(bill.month[:7], inspected.get(bill.customer, "9999")):
                # So long a bill reaches back over the months before the inspection.
                bill.kwh, bill.bill_months, bill.meter = 1e6, 24, "new"
                bill.others["feature_remark"] = "fraud found"
        return of_inspections(data)

    untouched = spoiled(lambda bill, inspection: False)
    assert spoiled(lambda bill, inspection: bill >= inspection) == untouched
    assert spoiled(lambda bill, inspection: bill < inspection) != untouched


@pytest.mark.slow
def test_a_signal_in_remarks_and_meters_is_found_and_saved(tmp_path):
    data = with_bills(generate(GeneratorParameters(customers=1500), 1), 0.2, 1)
    scored = score(read_history(data), Settings())
    scored.write(tmp_path)
    again = score(read_history(data), Settings(), model=Model.load(tmp_path / "model"))
    assert (again.chance == scored.chance).all()
    for bill in data.consumption:
        bill.ClearField("meter")
        bill.others.clear()
    without = score(read_history(data), Settings())
    assert scored.result["metrics"]["auc"] > 0.75 > 0.62 > without.result["metrics"]["auc"]
    with pytest.raises(InputError, match="needs the columns feature_remark, meter"):
        score(read_history(data), Settings(), model=scored.model)


def one_customer(*bills):
    consumption = [{"customer": "c"} | bill for bill in bills]
    return read_history({"customers": [{"customer": "c"}], "consumption": consumption})


@pytest.mark.parametrize(
    ("bills", "kwh"),
    [
        ([{"month": "2024-03-14", "kwh": 300, "months": 3}], [100, 100, 100]),
        ([{"month": "2024-03-01", "kwh": 5}, {"month": "2024-03-20", "kwh": 5}], [10]),
        ([{"month": "2024-03", "kwh": 5, "meter": meter} for meter in "ab"], [10]),
        ([{"month": "2024-01", "kwh": 5}, {"month": "2024-03", "kwh": 0}], [5, np.nan, 0]),
        ([{"2024-02-28": 1, "2024-02-29": 2, "2024-03-01": 4}], [3, 4]),
        ([{"01/01/2024": 1, "01/02/2024": 2, "01/03/2024": 4}], [1, 2, 4]),
    ],
    ids=["spread", "two dates", "two meters", "a gap", "days", "firsts of months"],
)
def test_bills_become_months(bills, kwh):
    np.testing.assert_array_equal(latest_kwh(one_customer(*bills)), [kwh])


def test_a_repeated_bill_counts_once_and_is_named():
    history = one_customer(*[{"month": "2024-03-14", "kwh": 5}] * 2)
    assert latest_kwh(history).tolist() == [[5]]
    assert "repeats row 1 exactly" in str(history.tables.findings.warnings[0])


@pytest.mark.parametrize(
    ("bill", "message"),
    [
        ({"month": "2024-03", "Verbrauch": 5}, "have no kwh.*verbrauch"),
        ({"2024-01": 1, "Mär 2024 kWh": 2, "Okt 2024 kWh": 3}, "header is no month"),
        ({"2024-01": 1, "2024-02": -2, "2024-03": -3}, "2 are negative"),
        ({"02/03/2024": 1, "04/05/2024": 2}, "--dates"),
    ],
)
def test_scoring_stops_when_most_readings_are_lost(bill, message):
    with pytest.raises(InputError, match=message):
        one_customer(bill)


def test_inspections_without_dates_positions_or_amounts_are_scored_with_warnings(data):
    del data.depots[:]
    for customer in data.customers:
        customer.ClearField("latitude")
        customer.ClearField("longitude")
    for inspection in data.inspections:
        inspection.ClearField("date")
        inspection.ClearField("amount")
    first, again, other = (score(read_history(data), Settings(), seed) for seed in (1, 1, 2))
    assert first.chance.tolist() == again.chance.tolist() != other.chance.tolist()
    for words in ("may leak", "no position", "fraud_value is blank"):
        assert words in " ".join(first.result["warnings"])


def test_other_columns_are_passed_on_as_they_were_typed(data, tmp_path):
    typed = {"phone": "0055 11", "serial": "10.000.000", "share": "7%", "feature_code": "2.0"}
    for customer in data.customers:
        customer.others.update(typed)
    tables.write(data, tmp_path / "in")
    score(read_history(tmp_path / "in"), Settings()).write(tmp_path / "out")
    row = next(csv.DictReader((tmp_path / "out/customers.csv").read_text().splitlines()))
    assert typed.items() <= row.items()


def test_a_saved_model_gives_the_same_scores_and_the_output_is_an_instance(data, tmp_path):
    trained = score(read_history(data), Settings())
    trained.write(tmp_path)
    assert len(gridwright.load_case("inspection", tmp_path).instance.customers) == len(
        trained.chance
    )
    del data.inspections[:]
    model = Model.load(tmp_path / "model")
    again = score(read_history(data), Settings(), model=model)
    assert (again.chance == trained.chance).all()
    assert (again.value == trained.value).all()
    for customer in data.customers:
        customer.others["feature_tariff"] = "never seen"
    assert np.isfinite(score(read_history(data), Settings(), model=model).chance).all()
    for customer in data.customers:
        customer.others.clear()
    with pytest.raises(InputError, match="needs the columns feature_tariff"):
        score(read_history(data), Settings(), model=model)


def test_roads_and_travel_are_passed_on(data, tmp_path):
    data.roads = b"<osm/>"
    data.speeds.add(highway="primary", km_per_hour=30)
    data.travel.add(**{"from": "a", "to": "b", "minutes": 4})
    score(read_history(data), Settings()).write(tmp_path)
    written = tables.read(tmp_path, InspectionInstance, tables.Findings())
    assert (written.roads, written.speeds, written.travel) == (data.roads, data.speeds, data.travel)


@pytest.mark.slow
def test_the_long_form_reads_as_the_wide_one(data, tmp_path):
    wide = latest_kwh(read_history(data))
    readings = [(r.customer, m, kwh) for r in data.consumption for m, kwh in r.months.items()]
    tables.write(data, tmp_path)
    tables.write_rows(
        tables.Rows(["customer", "month", "kwh"], readings), tmp_path / "consumption.csv"
    )
    np.testing.assert_array_equal(latest_kwh(read_history(tmp_path)), wide)


def test_without_amounts_a_default_value_is_needed(data):
    for inspection in data.inspections:
        inspection.ClearField("amount")
    with pytest.raises(InputError, match="default_fraud_value"):
        score(read_history(data), Settings())
    assert set(score(read_history(data), Settings(default_fraud_value=900)).value) == {900}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.inspections[0].ClearField("date"), "for every inspection, or for none"),
        (lambda data: data.inspections.add(customer="?", date="2024-01-01", fraud=True), "unknown"),
        (lambda data: data.inspections.__delitem__(slice(60, None)), "at least 10 of each"),
    ],
)
def test_bad_history_is_refused(data, spoil, message):
    spoil(data)
    with pytest.raises(InputError, match=message):
        score(read_history(data), Settings())


def test_the_metrics_of_four_inspections_by_hand():
    chance, is_fraud = np.array([0.9, 0.6, 0.4, 0.1]), np.array([True, False, True, False])
    found = measure(chance, np.full(4, 100.0), is_fraud, np.array([300, np.nan, 100, np.nan]))
    assert list(found.values()) == pytest.approx([0.75, (1 + 2 / 3) / 2, 0.185, 0.5, 0.75, 1, 1])
