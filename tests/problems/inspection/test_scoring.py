"""`gridwright score`."""

import csv
import dataclasses

import numpy as np
import pytest

import gridwright
from gridwright import InputError, tables
from gridwright.problems.inspection.generator import GeneratorParameters, generate
from gridwright.problems.inspection.scoring.assessment import auc, measure
from gridwright.problems.inspection.scoring.features import categories_of, features
from gridwright.problems.inspection.scoring.history import read_history
from gridwright.problems.inspection.scoring.model import Model, Settings
from gridwright.problems.inspection.scoring.scores import score
from tests.cases import case, expected
from tests.support.commands import read_json, run


@pytest.fixture
def data():
    return generate(GeneratorParameters(customers=1200, history=True), 1)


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


def test_no_feature_sees_a_month_at_or_after_its_inspection(data):
    history = read_history(data)

    def seen(kwh):
        changed = dataclasses.replace(history, kwh=kwh)
        found = features(changed, history.inspected, history.months, 36, categories_of(history))
        return np.nan_to_num(list(found.values()), nan=-1)

    first_hidden = np.full(len(history.kwh), 999)
    first_hidden[history.inspected] = history.months
    for shift, is_same in ((0, True), (1, False)):
        is_later = np.arange(history.kwh.shape[1]) >= first_hidden[:, None] - shift
        assert (seen(np.where(is_later, 1e6, history.kwh)) == seen(history.kwh)).all() == is_same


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


def test_the_long_form_reads_as_the_wide_one(data, tmp_path):
    wide = read_history(data).kwh
    readings = [(r.customer, m, kwh) for r in data.consumption for m, kwh in r.months.items()]
    tables.write(data, tmp_path)
    tables.write_rows(
        tables.Rows(["customer", "month", "kwh"], readings), tmp_path / "consumption.csv"
    )
    np.testing.assert_array_equal(read_history(tmp_path).kwh, wide)


def test_without_amounts_a_default_value_is_needed(data):
    for inspection in data.inspections:
        inspection.ClearField("amount")
    with pytest.raises(InputError, match="default_fraud_value"):
        score(read_history(data), Settings())
    assert set(score(read_history(data), Settings(default_fraud_value=900)).value) == {900}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.consumption.append(data.consumption[0]), "same month"),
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
    assert list(found.values()) == pytest.approx([0.75, (1 + 2 / 3) / 2, 0.185, 0.5, 0.75])
