import numpy as np
import pytest
from scipy.optimize import linprog

from gridwright.problems.expansion import simplex


@pytest.mark.parametrize("seed", range(60))
def test_rows_added_one_by_one_reach_the_optimum_or_a_contradiction(seed):
    rng = np.random.default_rng(seed)
    rows, limits = rng.integers(-3, 4, (12, 10)).astype(float), rng.integers(-4, 6, 12)
    cost, upper = rng.integers(0, 3, 10), rng.integers(0, 5, 10)
    lp = simplex.allocate(10, 30, 200)
    lp.cost[:], lp.upper[:10] = cost, upper
    simplex.reset(lp)
    status = simplex.SOLVED
    while status == simplex.SOLVED and (excess := rows @ lp.value[:10] - limits).max() > 1e-8:
        simplex.blank_row(lp)[:] = rows[excess.argmax()]
        simplex.add_row(lp, float(limits[excess.argmax()]))
        status = simplex.optimise(lp, np.inf)
    wanted = linprog(cost, rows, limits, bounds=[(0, most) for most in upper])
    assert status == (simplex.SOLVED if wanted.success else simplex.INFEASIBLE)
    if wanted.success:
        assert simplex.objective(lp) == pytest.approx(wanted.fun, abs=1e-7)
        assert simplex.proven_bound(lp) == pytest.approx(wanted.fun, abs=1e-7)
