"""Travel from the user's own table. It may lack legs, and break the triangle inequality."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.roads.legs import Travel

_LANDMARKS = 8


class TravelTable(Travel):
    """`tail`, `head`, `minutes` and `km` list the legs between locations, by tail and then head."""

    source = "the travel table"
    obeys_triangle_inequality = False
    follows_positions = False

    def __init__(
        self,
        positions: Floats,
        names: Sequence[str],
        location: Ints,
        ends: tuple[Ints, Ints],
        minutes: Floats,
        km: Floats,
    ) -> None:
        """`ends` holds the tails and heads of legs between different locations."""
        super().__init__(positions)
        self.names = names
        self.location = location
        within = np.arange(len(names))
        zeros = np.zeros(len(names))
        keys = np.append(ends[0], within) * len(names) + np.append(ends[1], within)
        order = np.argsort(keys)
        self._keys = keys[order]
        self.tail, self.head = np.divmod(self._keys, len(names))
        self.minutes, self.km = np.append(minutes, zeros)[order], np.append(km, zeros)[order]

    @property
    def is_complete(self) -> bool:
        """Whether there is a leg between any two locations."""
        return len(self._keys) == len(self.names) ** 2

    @cached_property
    def min_km_per_minute(self) -> float:
        takes_time = self.minutes > 0
        speeds = self.km[takes_time] / self.minutes[takes_time]
        return float(speeds.min()) if len(speeds) else 0.0

    def legs(self, origins: Ints, destinations: Ints, is_return: Flags) -> tuple[Floats, Floats]:
        keys = self.location[origins] * len(self.names) + self.location[destinations]
        row = np.searchsorted(self._keys, keys)  # The last location's leg to itself ends the keys.
        exists = self._keys[row] == keys
        return np.where(exists, self.minutes[row], math.inf), np.where(exists, self.km[row], 0.0)

    def min_minutes(self, point: int, *, towards: bool = False) -> Floats:
        from scipy.sparse.csgraph import dijkstra

        minutes: Floats = dijkstra(self._graphs[towards], indices=self.location[point])
        return minutes[self.location]

    def min_leg_minutes(self, points: Ints) -> Floats:
        location = self.location[points]
        members = np.bincount(location, minlength=len(self.names))
        is_usable = (members[self.tail] > 0) & (members[self.head] > (self.head == self.tail))
        cheapest = np.full((2, len(self.names)), math.inf)
        for side, end in enumerate((self.tail, self.head)):
            np.minimum.at(cheapest[side], end[is_usable], self.minutes[is_usable])
        mean: Floats = np.nan_to_num(cheapest, posinf=0.0).mean(axis=0)[location]
        return mean

    def coordinates(self, points: Ints) -> Floats:
        """The main axes of the squared times to a few points far apart (landmark scaling)."""
        columns = []
        nearest = np.full(len(points), math.inf)
        for _ in range(_LANDMARKS):
            landmark = int(points[nearest.argmax()])
            ways = (self.min_minutes(landmark, towards=towards) for towards in (False, True))
            minutes = np.minimum(*ways)[points]
            minutes = np.nan_to_num(minutes, posinf=minutes[np.isfinite(minutes)].max())
            columns.append(minutes**2)
            nearest = np.minimum(nearest, minutes)
        squares = np.column_stack(columns)
        squares -= squares.mean(axis=0)
        squares -= squares.mean(axis=1, keepdims=True)
        axes, sizes, _ = np.linalg.svd(squares, full_matrices=False)
        scaled: Floats = (axes * np.sqrt(sizes))[:, :3]
        return scaled

    @cached_property
    def _graphs(self) -> tuple[Any, Any]:
        from scipy.sparse import csr_array

        forward = csr_array((self.minutes, (self.tail, self.head)), shape=(len(self.names),) * 2)
        return forward, forward.T.tocsr()
