"""A binary min-heap for kernels, in an array of `ENTRY` records. The caller keeps its size."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.numerics.kernels import inner_kernel

ENTRY = np.dtype([("key", "f8"), ("node", "i8")])


@inner_kernel
def push(heap: NDArray[Any], size: int, key: float, node: int) -> int:
    """Add an entry; returns the new size."""
    place = size
    while place and heap[(place - 1) >> 1].key > key:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place].key = key
    heap[place].node = node
    return size + 1


@inner_kernel
def drop_first(heap: NDArray[Any], size: int) -> int:
    """Remove `heap[0]`, the entry with the least key; returns the new size."""
    last = size - 1
    place = 0
    child = 1
    while child < last:
        child += heap[child + 1].key < heap[child].key
        if heap[child].key >= heap[last].key:
            break
        heap[place] = heap[child]
        place = child
        child = 2 * child + 1
    heap[place] = heap[last]
    return last
