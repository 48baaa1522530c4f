import numpy as np
import pytest
from scipy.optimize import linprog

from gridwright.problems.expansion.power_flow import simplex
from gridwright.problems.numerics.kernels import lean_kernel


@lean_kernel
def add_and_optimise(lp, row, limit):
    """The status and proven bound. The simplex's own functions are for kernels only."""
    if lp.counts[simplex.STORED] < 0:
        simplex.reset(lp)
    stored = simplex.blank_row(lp)
    for column in range(len(row)):
        lp.rows[stored, column] = row[column]
    simplex.add_row(lp, limit)
    return simplex.optimise(lp, np.inf), simplex.proven_bound(lp)


@pytest.mark.parametrize("seed", range(60))
def test_rows_added_one_by_one_reach_the_optimum_or_a_contradiction(seed):
    rng = np.random.default_rng(seed)
    rows, limits = rng.integers(-3, 4, (12, 10)).astype(float), rng.integers(-4, 6, 12)
    cost, upper = rng.integers(0, 3, 10), rng.integers(0, 5, 10)
    lp = simplex.allocate(10, 30, 200)
    lp.cost[:], lp.upper[:10] = cost, upper
    lp.counts[simplex.STORED] = -1
    status, bound = simplex.SOLVED, 0.0
    while status == simplex.SOLVED and (excess := rows @ lp.value[:10] - limits).max() > 1e-8:
        status, bound = add_and_optimise(lp, rows[excess.argmax()], float(limits[excess.argmax()]))
    wanted = linprog(cost, rows, limits, bounds=[(0, high) for high in upper])
    assert status == (simplex.SOLVED if wanted.success else simplex.INFEASIBLE)
    if wanted.success:
        assert cost @ lp.value[:10] == pytest.approx(wanted.fun, abs=1e-7)
        assert bound == pytest.approx(wanted.fun, abs=1e-7)
