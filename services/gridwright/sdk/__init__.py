"""All that a plugin may rely on, beside `gridwright.problems`.

Heavier parts are imported by name: `gridwright.sdk.milp` for LP and MILP,
`gridwright.problems.numerics.kernels` for Numba, and `gridwright.sdk.testing` for the contract
test.
"""

from gridwright.problems.evaluation import Evaluation, Violation
from gridwright.problems.features import ALL_FEATURES
from gridwright.problems.parameters import NoParameters, parameter
from gridwright.sdk.declaration import SDK_VERSION, Algorithm, algorithm
from gridwright.sdk.run import Run
from gridwright.tables import InputError

__all__ = [
    "ALL_FEATURES",
    "SDK_VERSION",
    "Algorithm",
    "Evaluation",
    "InputError",
    "NoParameters",
    "Run",
    "Violation",
    "algorithm",
    "parameter",
]
