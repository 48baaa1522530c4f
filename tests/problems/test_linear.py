"""Linear models give the same answer at any scale."""

import ctypes
import sys

import numpy as np
import pytest

from gridwright.problems.numerics.linear import LinearModel, Options, SolverError, WarmLp, solve


def knapsack(money=1.0, weight=1.0):
    """The best is items 1 and 2, worth 22. The LP takes items 0 and 1 and two thirds of 2."""
    model = LinearModel(maximise=True)
    items = model.add_variables(3, 0, 1, money * np.array([6, 10, 12]), integer=True)
    model.add_row(items, weight * np.array([1, 2, 3]), upper=5 * weight)
    model.add_row(items, 1.0, upper=1e25)
    return model


@pytest.mark.parametrize("solver", ["highs", "scip", "cp-sat"])
@pytest.mark.parametrize(("money", "weight"), [(1, 1), (1e-10, 1e17), (1e21, 1e-11)])
def test_the_optimum_does_not_depend_on_the_units(solver, money, weight):
    solution = solve(knapsack(money, weight), Options(solver))
    assert solution.values.round().tolist() == [0, 1, 1]
    assert (solution.objective / money, solution.bound / money) == pytest.approx((22, 22))


@pytest.mark.parametrize(("money", "weight"), [(1, 1), (1e-10, 1e17)])
def test_prices_come_in_the_models_units_and_give_a_bound(money, weight):
    model = knapsack(money, weight)
    solution = solve(model, Options(relax=True))
    assert solution.duals * weight / money == pytest.approx([4, 0])
    assert solution.reduced_costs / money == pytest.approx([2, 2, 0])
    assert model.dual_bound(solution.duals) / money == pytest.approx(24)
    for error in (-1, 0.5, 2):
        assert model.dual_bound(error * solution.duals) / money > 24


def test_a_term_too_small_for_the_solver_still_counts_in_favour():
    model = LinearModel(maximise=True)
    pair = model.add_variables(2, 0, [1, 1e9], [1, 0])
    model.add_row(pair, [1, -1e-10], upper=0)
    assert solve(model, Options()).objective == pytest.approx(0.1)


def test_a_milp_that_one_solver_refuses_goes_to_the_other():
    model = knapsack()
    model.upper[0] = 1e30
    assert solve(model, Options("scip")).objective == pytest.approx(30)


def test_a_breakdown_is_told_in_plain_words():
    model = knapsack()
    model.upper[0] = np.nan
    with pytest.raises(SolverError, match=r"^the solver broke down[^\[]*$"):
        solve(model, Options("scip"))


def test_a_warm_lp_follows_changes():
    lp = WarmLp()
    for money, weight in ((1, 1), (2, 3), (5, 3)):
        assert lp.solve(knapsack(money, weight)).objective == pytest.approx(24 * money)


@pytest.mark.skipif(sys.platform != "linux", reason="only glibc's stream is replaced")
def test_highs_prints_nothing_when_it_mends_a_solution(capfd):
    """On this badly scaled model it reaches a `printf` that no option silences."""
    rng, model, count = np.random.default_rng(19), LinearModel(maximise=True), 8
    most, profit = rng.integers(1, 50, count) * 1.0, rng.uniform(-1, 5, count)
    whole = model.add_variables(count, 0.0, most, profit, integer=True)
    free = model.add_variables(count, 0.0, 1e6, rng.uniform(-1, 1, count) * 1e-3)
    for i in range(count):
        weights = [1, -(10 ** rng.uniform(2, 7)), 10 ** rng.uniform(-4, 0)]
        model.add_row(
            np.array([free[i], whole[i], free[(i + 1) % count]]), np.array(weights), upper=0.0
        )
    for _ in range(3):
        weights = np.append(rng.uniform(0, 9, count), 10 ** rng.uniform(-7, -2, count))
        model.add_row(np.append(whole, free), weights, upper=rng.uniform(10, 60))
    assert solve(model, Options()).status == "optimal"
    ctypes.CDLL(None).fflush(None)
    assert not capfd.readouterr().out
