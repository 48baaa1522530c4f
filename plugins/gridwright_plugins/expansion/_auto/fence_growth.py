"""The kernel that grows a region from each bus, in search of fences that a fractional plan breaks.

A region has a *need*: the power that must enter it, beyond what the standing circuits across its
border can carry. New circuits must carry that need, and they come whole. Two roundings say so:

- Count each crossing candidate as small or large, at the greatest rating of its class. With n large
  circuits, at least g(n) small ones are needed, after the loss of the largest circuit at risk. Each
  edge of the lower convex hull of g is a fence.
- Mixed-integer rounding, which does better where there are many ratings.

Both hold for any region, so only the choice of regions rests on the greedy search.
"""

from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.numerics.kernels import inner_kernel, lean_kernel
from gridwright.problems.numerics.tolerances import NEAR_WHOLE

_MAX_BUSES = 40
_MAX_LARGE_CIRCUITS = 30
_MIN_VIOLATION = 0.01
"""Of a fence's requirement. One that is missed by less is not worth its row."""
_OUTSIDE, _ADJACENT, _INSIDE = range(3)


class Sides(NamedTuple):
    """Each circuit type as seen from each of its ends, in the order of those buses."""

    first: Ints
    """By bus: where its sides begin."""
    circuit: Ints
    far_bus: Ints


class Demand(NamedTuple):
    """What regions must take in, in one kind of state. For exports, all directions are reversed."""

    by_bus: Floats
    """By bus and condition. A region needs the sum over its buses plus `base`, in each one."""
    base: Floats
    rating: Floats
    """By side: what one circuit can carry towards the bus."""
    standing: Floats
    """By circuit type."""
    is_free: Flags
    """By circuit type: whether more may be built."""
    is_at_risk: Flags
    """By circuit type: whether the need must be met after the loss of one circuit."""


class Work(NamedTuple):
    place: Ints
    """By bus: outside the region, next to it or inside."""
    reached: Ints
    """The buses that are not outside."""
    opening: Floats
    """By bus: how much more could enter the region with this bus in it."""
    need: Floats
    """By condition."""
    crossing: Ints
    """The sides by which candidates enter the region."""
    trial: Floats
    """As `crossing`: the weights of a fence."""


def allocate(sides: Sides, demand: Demand) -> Work:
    buses, count = len(demand.by_bus), len(sides.circuit)
    place, reached = np.zeros((2, buses), dtype=np.int64)
    crossing = np.zeros(count, dtype=np.int64)
    return Work(place, reached, np.zeros(buses), demand.base.copy(), crossing, np.zeros(count))


@lean_kernel
def grow_fences(
    sides: Sides,
    demand: Demand,
    built: Floats,
    inflow: Floats,
    noise: Floats,
    work: Work,
    weights: Floats,
    depth: Floats,
) -> None:
    """For each bus, put the deepest fence found in its row of `weights`: weights . built >= 1.

    `depth` is how far `built` lies from it, or 0. `inflow` is what can enter and leave by each side
    with `built`. Each step takes in the bus that leaves the least room, give or take its `noise`.
    """
    for seed in range(len(depth)):
        for bus in range(len(depth)):
            work.place[bus] = _OUTSIDE
        for condition in range(len(work.need)):
            work.need[condition] = demand.base[condition]
        work.reached[0] = bus = seed
        count = 1
        for _ in range(_MAX_BUSES):
            count = _take_in(sides, demand, inflow, work, bus, count)
            depth[seed] = _fence(sides, demand, built, work, count, weights[seed], depth[seed])
            bus = _tightest_neighbour(demand, noise, work, count, seed)
            if bus < 0:
                break


@inner_kernel
def _take_in(sides: Sides, demand: Demand, inflow: Floats, work: Work, bus: int, count: int) -> int:
    """Add a bus to the region, and return the number of buses reached."""
    work.place[bus] = _INSIDE
    for condition in range(len(work.need)):
        work.need[condition] += demand.by_bus[bus, condition]
    for side in range(sides.first[bus], sides.first[bus + 1]):
        far = sides.far_bus[side]
        if work.place[far] == _OUTSIDE:
            work.place[far] = _ADJACENT
            work.reached[count] = far
            count += 1
            work.opening[far] = 0.0
            for other in range(sides.first[far], sides.first[far + 1]):
                work.opening[far] += inflow[other, 0]
        work.opening[far] -= inflow[side, 0] + inflow[side, 1]
    return count


@inner_kernel
def _tightest_neighbour(demand: Demand, noise: Floats, work: Work, count: int, seed: int) -> int:
    best = -1
    highest = -np.inf
    for index in range(count):
        bus = work.reached[index]
        if work.place[bus] == _ADJACENT:
            need = -np.inf
            for condition in range(len(work.need)):
                need = max(need, work.need[condition] + demand.by_bus[bus, condition])
            shortfall = need - work.opening[bus] + noise[bus + seed]
            if shortfall > highest:
                best = bus
                highest = shortfall
    return best


@inner_kernel
def _fence(
    sides: Sides, demand: Demand, built: Floats, work: Work, count: int, kept: Floats, depth: float
) -> float:
    """Keep the region's deepest fence if it is deeper than `depth`. Returns the greater depth."""
    need = -np.inf
    for amount in work.need:
        need = max(need, amount)
    lost = 0.0
    size = 0
    for index in range(count):
        bus = work.reached[index]
        if work.place[bus] != _INSIDE:
            continue
        for side in range(sides.first[bus], sides.first[bus + 1]):
            circuit, rating = sides.circuit[side], demand.rating[side]
            if work.place[sides.far_bus[side]] == _INSIDE or rating <= 0.0:
                continue
            need -= demand.standing[circuit] * rating
            if demand.standing[circuit] > 0.0 and demand.is_at_risk[circuit]:
                lost = max(lost, rating)
            if demand.is_free[circuit]:
                work.crossing[size] = side
                size += 1
    crossing = work.crossing[:size]
    for index in range(size if need + lost > 0.0 else 0):
        divisor = demand.rating[crossing[index]]
        if _is_repeat(demand.rating, crossing, index):
            continue
        if _round_by_class(sides, demand, built, crossing, need, lost, divisor, work.trial):
            depth = _keep_if_deeper(sides, built, crossing, work.trial, kept, depth)
        _round_by_remainder(demand.rating, crossing, need + lost, divisor, work.trial)
        depth = _keep_if_deeper(sides, built, crossing, work.trial, kept, depth)
    return depth


@inner_kernel
def _is_repeat(rating: Floats, crossing: Ints, index: int) -> bool:
    earlier = 0
    while rating[crossing[earlier]] != rating[crossing[index]]:
        earlier += 1
    return earlier < index


@inner_kernel
def _round_by_class(
    sides: Sides,
    demand: Demand,
    built: Floats,
    crossing: Ints,
    need: float,
    lost: float,
    small: float,
    trial: Floats,
) -> bool:
    """Write the edge of the hull that lies above the large circuits built. False if there is none.

    `lost` is the greatest rating at risk among the standing circuits, and `small` ends its class.
    """
    large = large_built = 0.0
    is_small_at_risk = is_large_at_risk = True
    for side in crossing:
        circuit = sides.circuit[side]
        if demand.rating[side] > small:
            large = max(large, demand.rating[side])
            large_built += built[circuit]
            is_large_at_risk &= demand.is_at_risk[circuit]
        else:
            is_small_at_risk &= demand.is_at_risk[circuit]
    small_lost = small * is_small_at_risk
    large_lost = max(lost, large * is_large_at_risk)
    corner = 0
    height = _small_circuits(need, lost, small, small_lost)
    slope = 0.0
    last = np.ceil((need + large_lost) / large) if large > 0.0 else 0.0
    if last > _MAX_LARGE_CIRCUITS:
        return False
    while corner < last and height > 0.0:
        slope = 0.0
        following, lower = corner, height
        for n in range(corner + 1, int(last) + 1):
            needed = _small_circuits(need - n * large, large_lost, small, small_lost)
            if (height - needed) / (n - corner) >= slope:
                slope = (height - needed) / (n - corner)
                following, lower = n, needed
        if following > large_built or lower <= 0.0 or following == corner:
            break
        corner, height = following, lower
    total = height + slope * corner
    for index, side in enumerate(crossing):
        trial[index] = (slope if demand.rating[side] > small else 1.0) / total
    return total > 0.0


@inner_kernel
def _small_circuits(need: float, lost: float, small: float, small_lost: float) -> float:
    """The fewest that meet a need, when one of them may be lost in place of another circuit."""
    if need + lost <= NEAR_WHOLE * small:
        return 0.0
    return float(np.ceil((need + max(lost, small_lost)) / small - NEAR_WHOLE))


@inner_kernel
def _round_by_remainder(
    rating: Floats, crossing: Ints, need: float, divisor: float, trial: Floats
) -> None:
    count = np.ceil(need / divisor)
    remainder = need / divisor - count + 1.0
    for index, side in enumerate(crossing):
        whole, part = divmod(min(rating[side], need) / divisor, 1.0)
        trial[index] = (whole + min(1.0, part / remainder)) / count


@inner_kernel
def _keep_if_deeper(
    sides: Sides, built: Floats, crossing: Ints, trial: Floats, kept: Floats, depth: float
) -> float:
    reached = squares = 0.0
    for index, side in enumerate(crossing):
        reached += trial[index] * built[sides.circuit[side]]
        squares += trial[index] ** 2
    if not (reached < 1.0 - _MIN_VIOLATION and 1.0 - reached > depth * np.sqrt(squares)):
        return depth
    for circuit in range(len(kept)):
        kept[circuit] = 0.0
    for index, side in enumerate(crossing):
        kept[sides.circuit[side]] = min(trial[index], 1.0)
    return float((1.0 - reached) / np.sqrt(squares))
