"""The inverse of a network's susceptance matrix, which turns injections into angles."""

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.kernels import kernel


@kernel(fastmath={"contract"})
def impedance(num_buses: int, start: Ints, end: Ints, susceptance: Floats) -> tuple[Floats, Ints]:
    """The angle at each bus for 1 MW into each bus, and each bus's island.

    The power leaves at the first bus of its island, whose angle is zero. The matrix is built one
    row of circuits at a time: first a spanning forest, then each row that closes a loop.
    """
    matrix = np.zeros((num_buses, num_buses))
    island = np.full(num_buses, -1)
    waiting = susceptance > 0.0
    islands = 0
    for root in range(num_buses):
        if island[root] < 0:
            island[root] = islands
            islands += 1
            while _grow(matrix, island, start, end, susceptance, waiting):
                pass
    shift = np.empty(num_buses)
    for row in range(len(start)):
        if waiting[row]:
            for bus in range(num_buses):
                shift[bus] = matrix[start[row], bus] - matrix[end[row], bus]
            loop = 1.0 / susceptance[row] + shift[start[row]] - shift[end[row]]
            for bus in range(num_buses):
                factor, angles = shift[bus] / loop, matrix[bus]
                if factor != 0.0:
                    for other in range(num_buses):
                        angles[other] -= factor * shift[other]
    return matrix, island


@kernel
def _grow(
    matrix: Floats, island: Ints, start: Ints, end: Ints, susceptance: Floats, waiting: np.ndarray
) -> bool:
    """Hang on the forest each bus that a waiting row reaches. Says whether there was any."""
    grown = False
    for row in range(len(start)):
        if waiting[row] and (island[start[row]] < 0) != (island[end[row]] < 0):
            old, new = (start[row], end[row]) if island[end[row]] < 0 else (end[row], start[row])
            for bus in range(len(island)):
                matrix[new, bus] = matrix[bus, new] = matrix[old, bus]
            matrix[new, new] = matrix[old, old] + 1.0 / susceptance[row]
            island[new], waiting[row], grown = island[old], False, True
    return grown
