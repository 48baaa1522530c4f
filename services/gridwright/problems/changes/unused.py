"""What a problem says of the settings and cells that cannot change an instance's answer."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridwright.problems.arrays import Floats


@dataclass(frozen=True)
class Unused:
    """Settings or columns, and why their values do not count. Make one with the functions below."""

    names: tuple[str, ...]
    """Each is a setting, TABLE.COLUMN, or TABLE.* for all columns of a table."""
    reason: str
    share: Floats
    """From 0 to 1: how much of its use each cell loses. One number stands for every row. For a
    setting there is one for each thing to which it applies."""
    is_overruled: bool
    minor: bool = False


def overruled(names: str, reason: str, share: ArrayLike = True) -> Unused:
    """Other cells take the place of these. `names` are separated by spaces."""
    return Unused(tuple(names.split()), reason, np.asarray(share, np.float64), is_overruled=True)


def idle(names: str, reason: str, rows: ArrayLike = True, *, minor: bool = False) -> Unused:
    """Nothing in this instance needs these. `minor` if another command does."""
    share = np.asarray(rows, np.float64)
    return Unused(tuple(names.split()), reason, share, is_overruled=False, minor=minor)
