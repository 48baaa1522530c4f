from collections import defaultdict

import numpy as np
import pytest

from gridwright.problems.loading import load
from gridwright.problems.quality.instance import Plan
from gridwright.problems.quality.problem import PROBLEM
from tests.problems.quality import by_hand
from tests.problems.quality.instances import investments, random_instance, replanned, tiny

HAND = (2030, "local", "A", 30), (2031, "local", "A", 10), (2031, "upgrade", "sub", None)


def evaluate(tables, *plan, **settings):
    case = load(PROBLEM, tables, settings)
    return case.evaluate(case.read_plan({"plan": investments(*plan)}))


def broken(evaluation):
    return [(v.code, *v.subject, v.amount) for v in evaluation.violations]


def test_a_plan_worked_by_hand():
    """A's indicator is 97, 90, 86: a third of a penalty of 30, then rewards of 20 and 18."""
    metrics = evaluate(tiny(), *HAND).metrics
    assert metrics["penalties_keur"] == pytest.approx(10)
    assert metrics["rewards_keur"] == pytest.approx(0.8 * 20 + 0.64 * 18)
    assert metrics["investment_keur"] == pytest.approx(30 + 0.8 * 40)
    assert metrics["profit_keur"] == pytest.approx(-44.48)


@pytest.mark.parametrize(("amount", "rewards"), [(20, 27.52), (19.999997, 27.52), (19.9999, 11.52)])
def test_a_threshold_is_met_within_the_tolerance_only(amount, rewards):
    evaluation = evaluate(tiny(), (2030, "local", "A", 30), (2031, "local", "A", amount))
    assert evaluation.metrics["rewards_keur"] == pytest.approx(rewards, abs=1e-3)


def test_repeated_local_rows_add_up():
    split = evaluate(tiny(), (2030, "local", "A", 12), (2030, "local", "A", 18))
    assert split == evaluate(tiny(), (2030, "local", "A", 30))


def test_the_order_of_years_and_stages_does_not_matter():
    tables = tiny()
    turned = {name: tables[name][::-1] for name in ("years", "stages", "rates", "standards")}
    assert evaluate(tiny(**turned), *HAND) == evaluate(tables, *HAND)


def test_budgets_and_windows_are_checked():
    evaluation = evaluate(tiny(), (2030, "local", "A", 35), (2030, "upgrade", "sub", 0))
    assert broken(evaluation) == [
        ("budget", "2030", 25),
        ("region_budget", "north", "2030", 5),
        ("upgrade_window", "sub", None),
    ]


def test_a_ceiling_holds_on_the_yearly_cml():
    """30 k€ gains A 2 + 4 minutes. Of ten outcomes, only 1, 1.1 and 1.2 without failure do too."""
    tables = tiny()
    tables["standards"][0]["limit_min"] = 94
    kept = evaluate(tables, (2030, "local", "A", 30))
    assert kept.is_feasible
    assert kept.metrics["expected_limit_misses"] == pytest.approx(1 - 0.6 * 0.8)
    missed = evaluate(tables, (2030, "local", "A", 25))
    assert broken(missed) == [("limit", "A", "2030", pytest.approx(2))]


def test_the_worst_case_counts_nothing_in_failure_years_and_the_least_multiplier_after():
    tables = tiny()
    tables["standards"][0]["limit_min"] = tables["standards"][2]["limit_min"] = 94
    evaluation = evaluate(tables, (2030, "local", "A", 30), limit_basis="worst")
    assert broken(evaluation) == [
        ("limit", "A", "2030", pytest.approx(6)),
        ("limit", "A", "2032", pytest.approx(6 - 0.8 * 6)),
    ]


def test_the_final_limit_is_the_smaller_of_limit_and_standard():
    tables = tiny()
    tables["standards"][2]["limit_min"], tables["standards"][5]["limit_min"] = 95, 55
    evaluation = evaluate(tables, final_limit="standard")
    assert broken(evaluation) == [("limit", "A", "2032", 11), ("limit", "B", "2032", 5)]


def test_closed_years_must_repeat_what_was_committed():
    evaluation = evaluate(replanned(), (2030, "local", "A", 25), (2030, "upgrade", "sub", 30))
    assert broken(evaluation) == [
        ("committed", "local", "A", 5),
        ("committed", "upgrade", "sub", None),
    ]


def test_a_committed_upgrade_cannot_be_moved_to_an_open_year():
    tables = replanned(committed=investments((2030, "upgrade", "sub", 30)))
    moved = evaluate(tables, (2031, "upgrade", "sub", 30))
    assert broken(moved) == [("committed", "upgrade", "sub", None)]


def test_closed_years_break_no_other_rule_and_open_commitments_are_ignored():
    past = (2030, "local", "A", 50), (2030, "upgrade", "sub", 30)
    tables = replanned(committed=investments(*past, (2031, "local", "B", 9)))
    tables["standards"][0]["limit_min"] = 10
    evaluation = evaluate(tables, *past)
    assert evaluation.is_feasible
    assert evaluation.metrics["baseline_profit_keur"] == evaluation.objective


@pytest.mark.parametrize("seed", range(25))
def test_profit_agrees_with_plain_loops(seed):
    tables, rng = random_instance(seed, num_years=4), np.random.default_rng(seed)
    case = load(PROBLEM, tables)
    plan = Plan(5.0 * rng.integers(0, 4, (2, 4)), rng.integers(0, 5, 2))
    built = {f"u{n}": year for n, year in enumerate(plan.upgrade_year) if year < 4}
    discount = (1 + tables["settings"]["discount_rate"]) ** -np.arange(4.0)
    cost = discount @ plan.spend_keur.sum(axis=0)
    cost += sum(
        discount[built[u["upgrade"]]] * u["cost_keur"]
        for u in tables["upgrades"]
        if u["upgrade"] in built
    )
    stated, districts = (
        defaultdict(lambda: lambda t: 1),
        list(zip(("d0", "d1"), plan.spend_keur, strict=True)),
    )
    nominal = sum(by_hand.payments(tables, *district, built, stated) for district in districts)
    mean = sum(by_hand.expected_payments(tables, *district, built) for district in districts)
    metrics = case.evaluate(plan).metrics
    assert metrics["profit_keur"] == pytest.approx(nominal - cost)
    assert metrics["expected_profit_keur"] == pytest.approx(mean - cost)


def test_simulation_gives_the_evaluators_samples_around_the_exact_mean():
    case = load(PROBLEM, tiny())
    plan = case.read_plan({"plan": investments(*HAND)})
    metrics, draws = (
        case.evaluate(plan).metrics,
        PROBLEM.simulate(case.instance, plan, None, 10_000, 0),
    )
    assert draws.metrics == {name: metrics[name] for name in draws.metrics}
    assert abs(draws.values.mean() - metrics["expected_profit_keur"]) < 4 * draws.values.std() / 100
    other = PROBLEM.simulate(case.instance, plan, None, 10_000, 1)
    assert other.values.mean() != draws.values.mean()


def test_no_samples_leaves_out_the_sampled_metrics():
    assert "profit_mean_keur" not in evaluate(tiny(), samples=0).metrics
