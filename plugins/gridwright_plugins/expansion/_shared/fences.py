"""Fence constraints: the circuits that cross a border must carry what has to cross it."""

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.expansion import Instance, State
from gridwright.problems.expansion.limits import Limits
from gridwright.problems.numerics.tolerances import MIN_DIVISOR

_MAX_ENTRIES = 8_000_000
"""Of the matrix of regions by circuit types. Larger regions are left out beyond this."""


def regions(instance: Instance, size: int) -> Flags:
    """A mask of buses for each connected set of up to `size`."""
    circuits = instance.circuits
    neighbours: list[set[int]] = [set() for _ in instance.buses]
    for row in np.flatnonzero(circuits.existing + circuits.max_new):
        neighbours[circuits.from_bus[row]].add(int(circuits.to_bus[row]))
        neighbours[circuits.to_bus[row]].add(int(circuits.from_bus[row]))
    layer = [frozenset([bus]) for bus in range(instance.num_buses)]
    found: list[frozenset[int]] = []
    max_count = max(_MAX_ENTRIES // len(circuits), instance.num_buses)
    for members in range(1, size + 1):
        found += layer
        if members == size or len(found) >= max_count:
            break
        grown = (old | {new} for old in layer for bus in old for new in neighbours[bus] - old)
        layer = list(dict.fromkeys(grown))
    masks = np.zeros((min(len(found), max_count), instance.num_buses), dtype=np.bool_)
    for mask, region in zip(masks, found, strict=False):
        mask[list(region)] = True
    return masks


def fences(
    instance: Instance, state: State, inside: Flags, limits: Limits
) -> tuple[Floats, Floats]:
    """Rows of weights . (circuits built beyond `limits.low`) >= need, where a region falls short.

    They hold for any state whose shed is limited. Circuits that may be replaced count as standing.
    """
    circuits = instance.circuits
    scenario = instance.scenario_in(state)
    low_built, high_built = limits.low[scenario.stage], limits.high[scenario.stage]
    standing = instance.after_outage(circuits.existing + low_built, state)
    low_mw, high_mw = scenario.useful_range_mw
    high, low = inside @ high_mw, inside @ low_mw
    # What a region cannot generate or the rest cannot consume, and the other way round.
    import_mw = np.maximum(-high, low_mw.sum() - low)
    export_mw = np.maximum(low, high - high_mw.sum())
    is_source = inside != (import_mw > export_mw)[:, None]
    at_start, at_end = is_source[:, circuits.from_bus], is_source[:, circuits.to_bus]
    forward_mw, back_mw = instance.directed_ratings_mw(state)
    ahead, behind = at_start & ~at_end, at_end & ~at_start
    need = np.maximum(import_mw, export_mw) - instance.shed_limit_mw
    need -= ahead @ (forward_mw * standing) + behind @ (back_mw * standing)
    short = need > 0
    ratings = ahead[short] * forward_mw + behind[short] * back_mw
    return ratings * (high_built > low_built), need[short]


def rounded_fences(
    instance: Instance, state: State, inside: Flags, limits: Limits, types: Ints
) -> Floats:
    """Fences over these types, tightened because circuits come whole, and scaled to need 1.

    Each fence is divided by each rating that crosses it, and put through mixed-integer rounding.
    """
    weights, need = fences(instance, state, inside, limits)
    weights = np.minimum(weights[:, types], need[:, None])
    fence, row = np.nonzero(weights)
    pairs = distinct(np.column_stack([fence, weights[fence, row]]))
    fence = pairs[:, 0].astype(np.int64)
    divisor = pairs[:, 1]
    scaled = weights[fence] / divisor[:, None]
    count = (need[fence] / divisor)[:, None]
    remainder = np.maximum(count - np.ceil(count) + 1.0, MIN_DIVISOR)
    rounded = np.floor(scaled) + np.minimum(1.0, scaled % 1.0 / remainder)
    return distinct(rounded / np.ceil(count))


def distinct(matrix: Floats) -> Floats:
    """A matrix without repeated rows. `np.unique` takes milliseconds when rows are long."""
    return matrix[list({row.tobytes(): index for index, row in enumerate(matrix)}.values())]
