"""The arrays that the kernels work in. Kernels that allocate nothing compile and run faster."""

from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright_plugins.quality._shared.simplex import ROW_WIDTH, Lp


class Separated(NamedTuple):
    """What `separate` takes and gives for one box, by outcome and year."""

    worst: Ints
    """The pieces at the box's lowest corner."""
    best: Ints
    """The pieces at its highest corner."""
    best_amount: Floats
    """The payments there."""
    certain: Floats
    """The worth of the instalments that nothing in the box cancels."""
    debt: Floats
    """What is paid unless that year meets its standard."""


class Tree(NamedTuple):
    """The open boxes, each with its bound and where to split it, and the two boxes in hand."""

    boxes: Floats
    bounds: Floats
    splits: Floats
    axes: Ints
    children: Floats


class Scratch(NamedTuple):
    """Each array may be larger than one call needs, and holds nothing between calls."""

    separated: Separated
    tree: Tree
    lp: Lp
    piece: Ints
    amount: Floats
    """With `piece`, by outcome and year, at the point in hand."""
    corners: Floats
    lines: Floats
    point: Floats
    error: Floats


def make_scratch(
    years: int, horizon: int, point_size: int, outcomes: int, corners: int, stages: int, boxes: int
) -> Scratch:
    """For up to so many outcomes, corners of a hull, corners of a programme and open boxes."""
    size = years + point_size
    pieces = np.empty((3, outcomes, horizon), np.int64)
    amounts = np.empty((4, outcomes, horizon))
    return Scratch(
        Separated(pieces[0], pieces[1], amounts[0], amounts[1], amounts[2]),
        Tree(
            boxes=np.empty((boxes, 2, point_size)),
            bounds=np.empty(boxes),
            splits=np.empty(boxes),
            axes=np.empty(boxes, np.int64),
            children=np.empty((2, 2, point_size)),
        ),
        Lp(
            rows=np.empty((corners + (stages + 8) * size, ROW_WIDTH)),
            scale=np.empty(size),
            profit=np.empty(size),
            solution=np.empty(size),
            edges=np.empty((size, size)),
            duals=np.empty(size),
            pivots=np.empty(size),
            sums=np.zeros(size + 1),
        ),
        piece=pieces[2],
        amount=amounts[3],
        corners=np.empty((corners, 2)),
        lines=np.empty((point_size - years + 1, 2)),
        point=np.empty(point_size),
        error=np.empty(point_size),
    )
