"""What `score` makes of untidy readings, and the loop from scores to findings and back."""

import csv
import datetime
import json
import random

import numpy as np
import pytest

import gridwright
from gridwright import InputError, tables
from gridwright.problems.inspection.generator import GeneratorParameters, generate
from gridwright.problems.inspection.scoring import present
from gridwright.problems.inspection.scoring.bill_features import bill_columns_of
from gridwright.problems.inspection.scoring.bills import month_text
from gridwright.problems.inspection.scoring.features import age_features, date_columns_of, features
from gridwright.problems.inspection.scoring.history import read_history
from gridwright.problems.inspection.scoring.model import Settings
from gridwright.problems.inspection.scoring.past import past_features, past_of
from gridwright.problems.inspection.scoring.reasons import reasons
from gridwright.problems.inspection.scoring.scores import score
from gridwright.problems.inspection.scoring.training import split_by_time
from gridwright.scoring import page_of, score_files
from tests.problems.inspection.test_scoring import latest_kwh, one_customer

NAN = np.nan


def said(history):
    return "\n".join(map(str, history.tables.findings.warnings))


def days(first, last):
    start, end = map(datetime.date.fromisoformat, (first, last))
    return [str(start + datetime.timedelta(day)) for day in range((end - start).days + 1)]


def everyone(dates, *more, count=6):
    """Each customer uses 10 kWh at each of `dates(customer)`."""
    bills = [{"customer": c, "month": date, "kwh": 10} for c in range(count) for date in dates(c)]
    customers = [{"customer": customer} for customer in range(count)]
    return read_history({"customers": customers, "consumption": [*bills, *more]})


def last_month(history, as_of=None):
    bills = present.until(history, as_of and present.date_of(as_of)).bills
    return month_text(bills.first_month + bills.num_months - 1)


MONTHS = [f"2024-{month:02d}-15" for month in range(1, 13)]


@pytest.mark.parametrize(
    ("dates", "left_out"),
    [
        (lambda c: days("2024-10-01", "2025-01-03"), "2025-01-01, 2025-01-02, 2025-01-03"),
        (lambda c: days("2024-10-01", "2025-01-25"), "and so on to 2025-01-25"),
        (lambda c: days("2024-08-01", "2025-01-10")[::7], "2025-01-02, 2025-01-09"),
        (lambda c: MONTHS + ["2042-03-15"] * (c == 0), "2042-03-15"),
        (lambda c: MONTHS + ["2025-01-02"] * (c < 3), "2025-01-02"),
        (lambda c: MONTHS + ["1900-01-01"] * (c == 0), "1900-01-01"),
        (lambda c: MONTHS[c % 3 :: 3], ""),
    ],
    ids=["three days", "most days", "weeks", "a stray", "half", "a placeholder", "quarters"],
)
def test_the_present_is_the_last_month_that_most_have_in_full(dates, left_out):
    history = everyone(dates)
    assert last_month(history) == "2024-12"
    assert left_out in said(history)
    assert ("left out" in said(history)) == bool(left_out)


@pytest.mark.parametrize(
    ("as_of", "month"), [("2024-06", "2024-06"), ("2024-06-30", "2024-06"), ("3/7/2024", None)]
)
def test_as_of_chooses_the_present(as_of, month):
    history = everyone(lambda c: MONTHS)
    if month is None:
        with pytest.raises(InputError, match=r"as_of.*ambiguous"):
            last_month(history, as_of)
        return
    assert (last_month(history, as_of), last_month(history, "2024-07-03")) == (month, month)
    assert "2024-07-15" in said(history)


def test_blank_days_scale_a_month_or_blank_it():
    read = days("2024-04-01", "2024-04-30")[::2] + days("2024-05-29", "2024-06-30")
    history = one_customer(dict.fromkeys(read, 10))
    np.testing.assert_allclose(latest_kwh(history), [[300, NAN, 300]])
    assert "43 blank days" in said(history)


@pytest.mark.parametrize(
    ("readings", "kwh"),
    [
        ([100, 300, 600], [200, 300]),
        ([99_500, 99_800, 100, 400], [300, 300, 300]),
        ([100, None, 700, 900], [300, 300, 200]),
        ([41_000, 41_300, 20, 320], [300, NAN, 300]),
        ([9000, 9900, 9850, 9950], [900, NAN, 100]),
        ([(500, "a"), (800, None), (7000, "b"), (7100, "b")], [300, NAN, 100]),
    ],
    ids=["plain", "a roll-over", "a gap", "an unnamed new meter", "an estimate", "a new meter"],
)
def test_registers_become_use(readings, kwh):
    pairs = [each if isinstance(each, tuple) else (each, None) for each in readings]
    bills = [
        {"month": month, "reading_kwh": reading, "meter": meter}
        for month, (reading, meter) in zip(MONTHS, pairs, strict=False)
    ]
    np.testing.assert_array_equal(latest_kwh(one_customer(*bills[::-1])), [kwh])


def test_a_kwh_that_never_falls_is_warned_of():
    rising = [{"month": month, "kwh": 9000 + 300 * n} for n, month in enumerate(MONTHS)]
    assert "never falls" in said(one_customer(*rising))
    assert "never falls" not in said(everyone(lambda c: MONTHS))


@pytest.mark.parametrize(
    "cells",
    [{"kwh": "n/a"}, {"month": "2024-02-31"}, {"month": None}, {"months": 9999}, {"customer": "?"}],
)
def test_a_few_impossible_cells_are_dropped_and_many_are_refused(cells):
    bad = {"customer": 0, "month": "2024-03-20", "kwh": 77} | cells
    history = everyone(lambda c: MONTHS, bad)
    assert "row 73" in said(history)
    assert "The cell is dropped" in said(history)
    assert (latest_kwh(history) == 10).all()
    with pytest.raises(InputError, match="row 73"):
        everyone(lambda c: MONTHS, *[bad] * 30)


def test_dates_are_ages_and_numbers_have_a_spread_and_extremes():
    bills = [
        {
            "customer": "c",
            "month": month,
            "kwh": 1,
            "feature_amps": amps,
            "feature_sealed": "Jan 2024",
        }
        for month, amps in zip(MONTHS, (2, 8, 99), strict=False)
    ]
    history = read_history(
        {
            "customers": [{"customer": "c", "feature_since": "25/03/2019", "feature_code": "1-A"}],
            "consumption": bills,
            "inspections": [{"customer": "c", "date": "2024-03-20", "fraud": 1}],
        }
    )
    when = history.inspected, history.months
    found = features(history, *when, 36, {}, bill_columns_of(history, np.arange(1)))
    found |= age_features(history, date_columns_of(history), *when)
    amps = [found[f"feature_amps: {what}"][0] for what in ("mean", "spread", "lowest", "highest")]
    ages = {name: values[0] for name, values in found.items() if name.endswith("age in months")}
    assert amps == [5, 3, 2, 8]
    assert ages == {"feature_since: age in months": 60, "feature_sealed: age in months": 2}


def test_past_findings_count_only_before_their_month():
    rng = random.Random(0)
    places = [(rng.uniform(0, 0.9), rng.uniform(0, 0.3)) for _ in range(20)]
    visits = [(rng.randrange(20), rng.randrange(12), rng.random() < 0.4) for _ in range(70)]
    visits = list(dict.fromkeys(visits))
    history = read_history(
        {
            "customers": [{"customer": c, "x_km": x, "y_km": y} for c, (x, y) in enumerate(places)],
            "consumption": [{"customer": 0, "month": month, "kwh": 1} for month in MONTHS],
            "inspections": [{"customer": c, "date": MONTHS[m], "fraud": f} for c, m, f in visits],
        }
    )
    found = past_features(history, past_of(history), history.inspected, history.months)
    for index, (customer, month, _) in enumerate(visits):
        earlier = [(c, f) for c, m, f in visits if m < month]
        square = places[customer][0] // 0.3
        near = [f for c, f in earlier if c != customer and places[c][0] // 0.3 == square]
        want = np.mean(near) if len(near) >= 3 else NAN
        assert found["fraud_rate_within_300_m"][index] == pytest.approx(want, nan_ok=True)
        assert found["past_frauds"][index] == sum(f for c, f in earlier if c == customer)


def test_reasons_are_the_three_largest_contributions():
    names = ["last_3_to_earlier", "feature_tariff", "bills", "meter: changes"]
    categories = [None, ["home", "shop"], None, None]
    assert reasons(
        names, categories, np.array([[0.41, 1, 9, NAN]]), np.array([[2, -1, 0.1, 0.5]])
    ) == [
        "use in the last 3 months against earlier use: 41% (raises the chance); "
        "tariff: shop (lowers the chance); changes of meter: not known (raises the chance)"
    ]


def test_the_report_opens_with_drift_and_only_with_drift():
    data = generate(GeneratorParameters(customers=900, history=True), 1)
    trained = score(read_history(data), Settings())
    assert not page_of(trained).answer
    for row in data.consumption:
        for month in [month for month in row.months if month >= "2024-07"]:
            row.months[month] /= 10
    drifted = score(read_history(data), Settings(), model=trained.model)
    assert "mean chance of fraud" in page_of(drifted).answer
    assert "unlike the hold-out" in drifted.result["warnings"][0]


def test_a_day_with_many_findings_leaves_room_to_calibrate():
    data = generate(GeneratorParameters(customers=400, fraud_rate=0.5, history=True), 1)
    for index, customer in enumerate(data.customers):
        data.findings.add(customer=customer.customer, date="2025-01-14", fraud=index % 2 == 0)
    slices = split_by_time(read_history(data), Settings())
    assert len(slices["holdout"]) == 400
    assert len(slices["train"]) > len(slices["calibration"]) > 40


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_findings_go_round_the_loop(tmp_path):
    data, scored, plan = (tmp_path / name for name in ("data", "scored", "plan"))
    parameters = GeneratorParameters(customers=700, city_radius_km=1, fraud_rate=0.35, untidy=True)
    tables.write(generate(parameters, 2), data)
    first = score_files(data, scored)
    solution = gridwright.solve("inspection", scored, algorithm="nearest-top-m")
    solution.write(plan, with_report=False)
    assert "the present is 2024-12" in "".join(solution.result.warnings)
    assert "the chance)" in rows_of(plan / "routes/route-001.csv")[1]["reasons"]

    truth = {row["customer"]: row["actual_return"] for row in rows_of(scored / "customers.csv")}
    visits = rows_of(plan / "findings.csv")
    for row in visits[3:]:
        amount = truth[row["customer"]]
        row.update(date="2025-01-14", fraud="no" if amount == "0" else "yes", amount=amount)
    tables.write_rows(
        tables.Rows(list(visits[0]), [list(row.values()) for row in visits]), data / "findings.csv"
    )
    second = score_files(data, scored)
    assert len(second.history.dates) == len(first.history.dates) + len(visits) - 3
    assert "3 blank rows" in "".join(json.loads((scored / "result.json").read_text())["warnings"])
    assert (second.chance != first.chance).any()
    earlier = score_files(data, scored, settings={"as_of": "2024-12"})
    assert (earlier.chance == first.chance).all()


def test_a_repeated_inspection_counts_once_and_an_amount_without_fraud_is_warned_of():
    visit = {"customer": "A", "date": "2024-05-14", "fraud": True, "amount": 900}
    history = read_history(
        {
            "customers": [{"customer": "A"}],
            "consumption": [{"customer": "A", "month": "2024-01", "kwh": 10}],
            "inspections": [visit, visit, visit | {"fraud": False, "amount": None}],
            "findings": [visit, visit | {"date": "2024-06-14", "fraud": False}],
        }
    )
    assert history.is_fraud.tolist() == [True, False, False]
    assert said(history).count("1 visit left out") == 2
    assert "the amount of 1 visit is not used" in said(history)


def test_a_part_that_lacks_a_column_is_warned_of(tmp_path):
    (tmp_path / "customers.csv").write_text("customer\nA\n")
    (parts := tmp_path / "consumption").mkdir()
    (parts / "a.csv").write_text("customer,month,kwh,bill_months\nA,2024-03,30,3\n")
    (parts / "b.csv").write_text("customer,month,kwh\nA,2024-06,30\n")
    assert "consumption/b.csv: other parts have bill_months" in said(read_history(tmp_path))
    (parts / "a.csv").write_text("customer,2023-12\nA,30\n")
    (parts / "b.csv").write_text("customer,2024-01\nA,30\n")
    assert "other parts" not in said(read_history(tmp_path))


def test_scoring_again_keeps_nothing_stale_and_warns_of_a_model_that_knows_the_future(tmp_path):
    data, scored = tmp_path / "data", tmp_path / "scored"
    tables.write(generate(GeneratorParameters(customers=600, fraud_rate=0.35, bills=True), 2), data)
    (data / "settings.csv").write_text("key,value\nmax_routes,1\n")
    score_files(data, scored)
    (data / "settings.csv").unlink()
    (scored / "speeds.csv").write_text("highway,km_per_hour\nservice,5\n")
    again = score_files(data, scored, model=scored / "model", settings={"as_of": "2024-06"})
    assert not (scored / "settings.csv").exists()
    assert (scored / "speeds.csv").exists()
    assert "a back-test of these scores will look too good" in said(again.history)


def test_blank_bills_are_counted_unless_they_have_a_register():
    blanks = [{"customer": customer, "month": "2025-01"} for customer in range(3)]
    blanks[0]["reading_kwh"] = 500
    assert "blank" not in said(everyone(lambda c: MONTHS))
    assert "missing, not as zero; there are 2" in said(everyone(lambda c: MONTHS, *blanks))


@pytest.mark.parametrize("table", ["inspections", "findings"])
@pytest.mark.parametrize("days_ahead", [0, 3])
def test_a_visit_after_today_gets_a_warning(table, days_ahead):
    date = str(datetime.date.today() + datetime.timedelta(days_ahead))
    source = {
        "customers": [{"customer": "a"}],
        "consumption": [{"customer": "a", "month": "2024-01", "kwh": 10}],
        table: [{"customer": "a", "date": date, "fraud": True}],
    }
    assert (f"{date} is after today" in said(read_history(source))) == bool(days_ahead)
