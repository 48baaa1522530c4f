"""How `auto` shares out its time. A share is the most that a step may take of the time left."""

from gridwright.problems.portfolio.instance import Plan
from gridwright.sdk import Run

PRICING = 0.6
ROUNDING = 0.6
"""A dive, from the LP or from the prices."""
PATTERNS = 0.7
PROOF = 0.85
"""One solver's turn. It leaves some time to improve on what the solver found."""

MIN_TURN_SECONDS = 0.05
FIRST_TURN = 0.1
FIRST_TURN_SECONDS = (0.3, 6.0)
"""The least and the most. No solver can be resumed, so a turn that ends just short is lost."""
TURN_GROWTH = 3
SEARCH_PER_TURN = 8
"""The tabu search after a turn may take this many times as long."""


def deadline(run: Run[Plan], share: float) -> float:
    """The time on the run's clock at which this share is used up."""
    return run.elapsed + share * run.time_left
