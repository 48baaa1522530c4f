"""Fence constraints: the circuits that cross a border must carry what has to cross it."""

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.expansion import Instance, State

_MAX_ENTRIES = 8_000_000
"""Of the matrix of regions by circuit rows. Larger regions are left out beyond this."""


def regions(instance: Instance, size: int) -> Flags:
    """A mask of buses for each connected set of up to `size`."""
    circuits = instance.circuits
    neighbours: list[set[int]] = [set() for _ in instance.buses]
    for row in np.flatnonzero(circuits.existing + circuits.max_new):
        neighbours[circuits.from_bus[row]].add(int(circuits.to_bus[row]))
        neighbours[circuits.to_bus[row]].add(int(circuits.from_bus[row]))
    layer = [frozenset([bus]) for bus in range(instance.num_buses)]
    found: list[frozenset[int]] = []
    most = max(_MAX_ENTRIES // len(circuits), instance.num_buses)
    for members in range(1, size + 1):
        found += layer
        if members == size or len(found) >= most:
            break
        grown = (old | {new} for old in layer for bus in old for new in neighbours[bus] - old)
        layer = list(dict.fromkeys(grown))
    masks = np.zeros((min(len(found), most), instance.num_buses), dtype=np.bool_)
    for mask, region in zip(masks, found, strict=False):
        mask[list(region)] = True
    return masks


def fences(instance: Instance, state: State, inside: Flags) -> tuple[Floats, Floats]:
    """Rows of weights . new >= need, for the regions whose standing circuits fall short."""
    circuits, scenario = instance.circuits, instance.scenarios[state.scenario]
    high, low = inside @ scenario.high_mw, inside @ scenario.low_mw
    # What a region or the rest of the network cannot generate, or cannot consume.
    exchange = np.max([-high, high - scenario.high_mw.sum(), low, scenario.low_mw.sum() - low], 0)
    crossing = inside[:, circuits.from_bus] != inside[:, circuits.to_bus]
    ratings = instance.ratings_mw(state)
    need = exchange - crossing @ (ratings * instance.in_service(state)) - instance.shed_limit_mw
    short = need > 0
    return crossing[short] * ratings * (circuits.max_new > 0), need[short]


def rounded_fences(instance: Instance, state: State, inside: Flags, rows: Ints) -> Floats:
    """Fences over these rows, tightened because circuits come whole, and scaled to need 1.

    Each fence is divided by each rating that crosses it, and put through mixed-integer rounding.
    """
    weights, need = fences(instance, state, inside)
    weights = np.minimum(weights[:, rows], need[:, None])
    fence, row = np.nonzero(weights)
    pairs = distinct(np.column_stack([fence, weights[fence, row]]))
    fence, divisor = pairs[:, 0].astype(np.int64), pairs[:, 1]
    scaled, least = weights[fence] / divisor[:, None], (need[fence] / divisor)[:, None]
    remainder = np.maximum(least - np.ceil(least) + 1.0, 1e-12)
    rounded = np.floor(scaled) + np.minimum(1.0, scaled % 1.0 / remainder)
    return distinct(rounded / np.ceil(least))


def distinct(matrix: Floats) -> Floats:
    """A matrix without repeated rows. `np.unique` takes milliseconds when rows are long."""
    return matrix[list({row.tobytes(): index for index, row in enumerate(matrix)}.values())]
