"""What-if studies over any problem: compare two results, question a decision, vary an input.

`diff`, `why` and `sweep` do the whole job. A caller that runs its own jobs takes the parts:
`reversal` and `points` say what to solve, and `explain` and `Sweep` conclude from the solutions.
"""

from gridwright.whatif.differences import Change, Diff, diff
from gridwright.whatif.inputs import InputChange
from gridwright.whatif.reversals import Reversal, Why, explain, reversal, why
from gridwright.whatif.sweeps import Sweep, sweep
from gridwright.whatif.targets import parse_variation, point, points, target_label

__all__ = [
    "Change",
    "Diff",
    "InputChange",
    "Reversal",
    "Sweep",
    "Why",
    "diff",
    "explain",
    "parse_variation",
    "point",
    "points",
    "reversal",
    "sweep",
    "target_label",
    "why",
]
