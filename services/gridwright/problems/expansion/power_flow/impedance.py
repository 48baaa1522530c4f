"""Sparse factors of a network's susceptance matrix, which turn injections into angles.

Buses are eliminated one at a time by the star-mesh transform. With positive reactances that needs
no subtraction, so it stays accurate, and it finds the islands: a bus that has no neighbour left
is the reference of its own. Kernels number buses by their `Ordering.rank`.
"""

import heapq
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.numerics.kernels import inner_kernel, lean_kernel


class Ordering(NamedTuple):
    """An order of elimination with little fill, for any subset of the circuits."""

    rank: Ints
    """By bus: its turn."""
    first: Ints
    """By rank: where its neighbours at its turn begin in `later`."""
    later: Ints
    entry: Ints
    """By circuit type: its place in `later`."""


class Factors(NamedTuple):
    first: Ints
    later: Ints
    share: Floats
    """As `later`: the part of a bus's injection that passes to this neighbour."""
    reactance: Floats
    """By rank: of the bus to all those neighbours together. It is 0 at a reference."""
    island: Ints
    """By rank: that of its island's reference."""


def ordering(num_buses: int, start: Ints, end: Ints) -> Ordering:
    return _minimum_degree(num_buses, np.array([start, end], dtype=np.int64).tobytes())


def allocate(order: Ordering) -> Factors:
    buses = len(order.rank)
    share = np.zeros(len(order.later))
    island = np.zeros(buses, dtype=np.int64)
    return Factors(order.first, order.later, share, np.zeros(buses), island)


def impedance(num_buses: int, start: Ints, end: Ints, susceptance: Floats) -> tuple[Floats, Ints]:
    """The angle at each bus for 1 MW into each bus, and each bus's island.

    The power leaves at the first bus of its island, whose angle is zero. The matrix holds NaN if
    negative reactances cancel positive ones.
    """
    order = ordering(num_buses, start, end)
    factors = allocate(order)
    factorise(factors, order.entry, susceptance)
    _, firsts, label = np.unique(factors.island[order.rank], return_index=True, return_inverse=True)
    reference = firsts[label]
    angles = np.zeros((num_buses, num_buses))
    angles[np.arange(num_buses), order.rank] = 1.0
    angles[np.arange(num_buses), order.rank[reference]] -= 1.0
    solve_each(factors, angles)
    matrix = angles[:, order.rank]
    if (label[start] != label[end])[susceptance != 0].any():
        matrix[:] = np.nan
    return matrix - matrix[:, reference], np.argsort(np.argsort(firsts))[label]


@lean_kernel
def factorise(factors: Factors, entry: Ints, susceptance: Floats) -> None:
    """Factorise the network in which each circuit type has this total susceptance."""
    first = factors.first
    later = factors.later
    share = factors.share
    for at in range(len(share)):
        share[at] = 0.0
    for circuit in range(len(entry)):
        share[entry[circuit]] += susceptance[circuit]
    for bus in range(len(factors.island)):
        total = 0.0
        stop = first[bus + 1]
        factors.island[bus] = bus
        for at in range(first[bus], stop):
            total += share[at]
        factors.reactance[bus] = 0.0
        for at in range(first[bus], stop):
            if share[at] != 0.0:
                factors.island[bus] = later[at]
                factors.reactance[bus] = 1.0 / total
                share[at] /= total
                target = first[later[at]]
                for other in range(at + 1, stop):
                    while later[target] != later[other]:
                        target += 1
                    share[target] += share[at] * share[other]
    for bus in range(len(factors.island) - 1, -1, -1):
        factors.island[bus] = factors.island[factors.island[bus]]


@inner_kernel
def solve(factors: Factors, values: Floats) -> None:
    """Turn injections into angles. What an island does not balance leaves at its reference."""
    first = factors.first
    later = factors.later
    share = factors.share
    for bus in range(len(factors.island)):
        power = values[bus]
        if power != 0.0:
            for at in range(first[bus], first[bus + 1]):
                values[later[at]] += share[at] * power
    for bus in range(len(factors.island) - 1, -1, -1):
        angle = values[bus] * factors.reactance[bus]
        for at in range(first[bus], first[bus + 1]):
            angle += share[at] * values[later[at]]
        values[bus] = angle


@lean_kernel
def solve_each(factors: Factors, rows: Floats) -> None:
    """As `solve`, for each row of a matrix."""
    for row in range(len(rows)):
        solve(factors, rows[row])


@lru_cache(maxsize=8)
def _minimum_degree(num_buses: int, ends: bytes) -> Ordering:
    start, end = np.frombuffer(ends, dtype=np.int64).reshape(2, -1)
    neighbours: list[set[int]] = [set() for _ in range(num_buses)]
    for one, other in zip(start.tolist(), end.tolist(), strict=True):
        neighbours[one].add(other)
        neighbours[other].add(one)
    queue = sorted((len(near), bus) for bus, near in enumerate(neighbours))
    turns: dict[int, int] = {}
    while queue:
        degree, bus = heapq.heappop(queue)
        if bus not in turns and degree == len(neighbours[bus]):
            turns[bus] = len(turns)
            for near in neighbours[bus]:
                neighbours[near] |= neighbours[bus]
                neighbours[near] -= {near, bus}
                heapq.heappush(queue, (len(neighbours[near]), near))
    rank = np.array([turns[bus] for bus in range(num_buses)])
    keys = np.sort([turns[b] * num_buses + turns[near] for b in turns for near in neighbours[b]])
    low, high = np.sort([rank[start], rank[end]], axis=0)
    first = np.searchsorted(keys, np.arange(num_buses + 1) * num_buses)
    return Ordering(rank, first, keys % num_buses, np.searchsorted(keys, low * num_buses + high))
