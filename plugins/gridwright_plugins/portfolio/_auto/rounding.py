"""From prices to a plan: most units follow the prices, and a dive settles the doubtful ones."""

import numpy as np

from gridwright.problems.arrays import Flags
from gridwright_plugins.portfolio._auto.families import Families
from gridwright_plugins.portfolio._auto.incumbent import Incumbent
from gridwright_plugins.portfolio._auto.parts import Parts
from gridwright_plugins.portfolio._auto.pricing import Priced
from gridwright_plugins.portfolio._auto.relaxation import Relaxation, round_lumpy

_CORE_COLUMNS = 600
"""Of the lumpy columns and of the fine ones, this many of the most doubtful are freed."""
_CORE_GROWTH = 3


def round_prices(best: Incumbent, families: Families, priced: Priced, deadline: float) -> bool:
    """Offer a plan near the priced units. False if none was found."""
    run = best.run
    formulation = best.builder.formulation
    doubt = priced.regrets / (np.abs(formulation.profit) + best.builder.min_gain)
    is_fixed = families.is_prerequisite.repeat(formulation.instance.num_years)
    order = np.argsort(doubt, kind="stable")
    order = order[np.isfinite(doubt[order]) & ~is_fixed[order]]
    is_free = (priced.is_mixed & ~is_fixed) | _breaks_dependency(best, priced)
    parts = Parts(best)
    size = _CORE_COLUMNS
    while run.elapsed < deadline and not run.should_stop:
        is_free[order[best.is_lumpy[order]][:size]] = True
        is_free[order[~best.is_lumpy[order]][:size]] = True
        free = np.flatnonzero(is_free)
        lp = Relaxation(parts.model(priced.units, free), run)
        if lp.solve(deadline - run.elapsed):
            values = priced.units.copy()
            values[free] = round_lumpy(lp, best.weight[free], best.is_lumpy[free], run, deadline)
            return best.consider(values)
        if size >= len(order):
            break
        size *= _CORE_GROWTH
    return False


def _breaks_dependency(best: Incumbent, priced: Priced) -> Flags:
    """The columns of each action whose priced units lack a prerequisite, as loose ones may."""
    instance = best.builder.instance
    first = best.builder.formulation.first_dependency_row
    is_broken = best.builder.working_plan(priced.units).slack[first:] < 0
    breaks = np.zeros(instance.min_units.shape, np.bool_)
    for row in np.flatnonzero(is_broken).tolist():
        breaks[instance.dependencies[row // instance.num_years].action] = True
    return breaks.ravel()
