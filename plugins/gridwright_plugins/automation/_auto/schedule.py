"""How `auto` and `exact` share out their time.

Each is the most that a step may take of the time until its deadline. What it leaves goes to the
steps after it. Where there are two figures, the second is for `exact`, which is there to prove.
"""

from typing import NamedTuple


class ByPatience(NamedTuple):
    usual: float
    patient: float

    def of(self, *, is_patient: bool) -> float:
        return self.patient if is_patient else self.usual


# Of the whole time limit.
ROUND = 0.15
"""One round of restarts."""
ROUND_PLANNED = 0.85
"""Of a round. The rest is for the descents that end its searches."""
CAPPED_SEARCH = 0.03
"""One search of a long route under a cost cap."""
ONE_PROOF = 0.05
"""Of one route, unless the search is patient."""
RESERVE = 0.04
"""For the last offer."""

# With no budget and no target: bound, anneal, prove, and anneal again.
FIRST_BOUNDS = 0.3
ANNEALING = ByPatience(0.9, 0.25)

# With a budget or a target: find a plan, and then prove it.
FINDING = ByPatience(0.55, 0.3)
FINDING_ON_LONG_ROUTES = 0.9
"""These leave nothing to prove, and their bound is quick."""
FIRST_PRICES = 0.5
FIRST_COMBINATION = 0.1
PRICED_ANNEALING = 0.7
CAPPED_ANNEALING = 0.7
PRICED_BOUNDS = 0.4
ROUTE_PROOFS = 0.75
LISTING = 0.9

# If no plan was found that meets the target.
LOWEST_CML = 0.4
REPRICING = 0.2

# With curves: explore them, solve the instance itself, and draw them.
CURVE_EXPLORING = 0.4
CURVE_SOLVING = 0.6
CURVE_DRAWING = 0.8
CURVE_FREE_CAPITAL = 0.25
CURVE_LISTING = 0.5
CURVE_DESCENT = 0.3
CURVE_ANNEALING = 0.5
