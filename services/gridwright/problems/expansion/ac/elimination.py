"""Solves the linear equations of a Newton step by sparse elimination of 2 x 2 blocks.

Every state of a plan has the same pattern of blocks, so the order of elimination and its fill are
found once.
"""

from typing import Any, NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.expansion.power_flow.impedance import ordering
from gridwright.problems.numerics.kernels import inline_kernel, inner_kernel


class Pattern(NamedTuple):
    """The entries of an admittance matrix, sorted by row. Parallel types have an entry each."""

    order: Ints
    """Sorts the entries from: each circuit type forwards, each backwards, the diagonal."""
    row: Ints
    column: Ints
    row_start: Ints
    block: Ints
    """By entry. The blocks are: the diagonal by rank, those above it, those below it."""
    rank: Ints
    """This and the rest are as in `impedance.Ordering`."""
    first: Ints
    later: Ints


def pattern_of(num_buses: int, start: Ints, end: Ints) -> Pattern:
    rank, first, later, entry = (
        np.asarray(part, dtype=np.int64) for part in ordering(num_buses, start, end)
    )
    buses = np.arange(num_buses)
    row, column = np.concatenate([start, end, buses]), np.concatenate([end, start, buses])
    above, below = num_buses + entry, num_buses + len(later) + entry
    is_above = rank[start] < rank[end]
    block = np.concatenate(
        [np.where(is_above, above, below), np.where(is_above, below, above), rank]
    )
    order = np.argsort(row, kind="stable")
    row_start = np.searchsorted(row[order], buses)
    return Pattern(order, row[order], column[order], row_start, block[order], rank, first, later)


@inner_kernel(allocates=True)
def solve(pattern: Pattern, terms: Any, power: Any, is_fixed: Flags, sides: Floats) -> Floats:
    """The changes of angle and relative voltage that change each bus's power by `sides`.

    `terms` are the parts of each bus's complex `power`, by entry. `sides` and the result are by
    system of equations, bus, and then active power or angle before reactive power or voltage.
    Where `is_fixed`, that change is 0 instead. A singular matrix gives NaN or infinity.
    """
    buses = len(power)
    blocks = np.zeros((buses + 2 * len(pattern.later), 2, 2))
    for entry in range(len(terms)):
        term = terms[entry]
        _add(blocks, pattern.block[entry], term.imag, term.real, -term.real, term.imag)
    for bus in range(buses):
        total = power[bus]
        _add(blocks, pattern.rank[bus], -total.imag, total.real, total.real, total.imag)
    for entry in range(len(terms)):
        bus = pattern.row[entry]
        for part in range(2):
            if is_fixed[bus, part]:
                blocks[pattern.block[entry], part, 0] = 0.0
                blocks[pattern.block[entry], part, 1] = 0.0
                blocks[pattern.rank[bus], part, part] = 1.0
    _factorise(pattern.first, pattern.later, blocks)
    changes = np.empty_like(sides)
    values = np.empty((buses, 2))
    for system in range(len(sides)):
        for bus in range(buses):
            for part in range(2):
                wanted = 0.0 if is_fixed[bus, part] else sides[system, bus, part]
                values[pattern.rank[bus], part] = wanted
        _substitute(pattern.first, pattern.later, blocks, values)
        for bus in range(buses):
            for part in range(2):
                changes[system, bus, part] = values[pattern.rank[bus], part]
    return changes


@inline_kernel
def _factorise(first: Ints, later: Ints, blocks: Floats) -> None:
    """In place. Each diagonal block becomes its inverse, and each below it a multiplier."""
    above = len(first) - 1
    below = above + len(later)
    for bus in range(above):
        a, b, c, d = _read(blocks, bus)
        scale = 1.0 / (a * d - b * c)
        _write(blocks, bus, d * scale, -b * scale, -c * scale, a * scale)
        for at in range(first[bus], first[bus + 1]):
            a, b, c, d = _product(blocks, below + at, bus)
            _write(blocks, below + at, a, b, c, d)
        for at in range(first[bus], first[bus + 1]):
            _subtract_product(blocks, later[at], below + at, above + at)
            target = first[later[at]]
            for other in range(at + 1, first[bus + 1]):
                while later[target] != later[other]:
                    target += 1
                _subtract_product(blocks, above + target, below + at, above + other)
                _subtract_product(blocks, below + target, below + other, above + at)


@inline_kernel
def _substitute(first: Ints, later: Ints, blocks: Floats, values: Floats) -> None:
    above = len(first) - 1
    below = above + len(later)
    for bus in range(above):
        for at in range(first[bus], first[bus + 1]):
            x, y = _apply(blocks, below + at, values, bus)
            values[later[at], 0] -= x
            values[later[at], 1] -= y
    for bus in range(above - 1, -1, -1):
        for at in range(first[bus], first[bus + 1]):
            x, y = _apply(blocks, above + at, values, later[at])
            values[bus, 0] -= x
            values[bus, 1] -= y
        values[bus, 0], values[bus, 1] = _apply(blocks, bus, values, bus)


@inline_kernel
def _read(blocks: Floats, at: int) -> tuple[float, float, float, float]:
    return blocks[at, 0, 0], blocks[at, 0, 1], blocks[at, 1, 0], blocks[at, 1, 1]


@inline_kernel
def _write(blocks: Floats, at: int, a: float, b: float, c: float, d: float) -> None:
    blocks[at, 0, 0], blocks[at, 0, 1], blocks[at, 1, 0], blocks[at, 1, 1] = a, b, c, d


@inline_kernel
def _add(blocks: Floats, at: int, a: float, b: float, c: float, d: float) -> None:
    e, f, g, h = _read(blocks, at)
    _write(blocks, at, a + e, b + f, c + g, d + h)


@inline_kernel
def _product(blocks: Floats, left: int, right: int) -> tuple[float, float, float, float]:
    a, b, c, d = _read(blocks, left)
    e, f, g, h = _read(blocks, right)
    return a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h


@inline_kernel
def _subtract_product(blocks: Floats, at: int, left: int, right: int) -> None:
    a, b, c, d = _product(blocks, left, right)
    _add(blocks, at, -a, -b, -c, -d)


@inline_kernel
def _apply(blocks: Floats, at: int, values: Floats, bus: int) -> tuple[float, float]:
    a, b, c, d = _read(blocks, at)
    return a * values[bus, 0] + b * values[bus, 1], c * values[bus, 0] + d * values[bus, 1]
