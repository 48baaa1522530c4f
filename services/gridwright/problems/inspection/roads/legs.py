"""The minutes and km between the points of an instance: the interface, and straight lines."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.roads.geometry import Geometry

FAR_FROM_ROAD_KM = 0.1
"""A longer walk to a stop is marked on the sheet."""


class Travel(ABC):
    """A source of legs. A leg may differ from its reverse, and may not exist."""

    source: str
    """Where the legs come from, as a report says it."""
    obeys_triangle_inequality: bool = True
    """Whether a direct leg never takes longer than the way by a third point."""
    follows_positions: ClassVar[bool] = True
    """Whether legs come from the positions. Their lower bounds then obey that inequality."""
    is_legal: bool = False
    """Whether legs obey a map's turn restrictions, barriers and access."""
    credit: str = ""
    """The credit that maps must show."""

    def __init__(self, positions: Floats) -> None:
        self.positions = positions

    @cached_property
    def location(self) -> Ints:
        """A number for each point, which those at one location share."""
        return np.unique(self.positions @ [1, 1j], return_inverse=True)[1]

    @property
    def walk_km(self) -> Floats:
        """From each point to where the car stops."""
        return np.zeros(len(self.positions))

    @property
    @abstractmethod
    def min_km_per_minute(self) -> float:
        """No leg is slower than this."""

    @abstractmethod
    def legs(self, origins: Ints, destinations: Ints, is_return: Flags) -> tuple[Floats, Floats]:
        """The minutes and km of direct legs; infinity and 0 where there is none.

        `is_return` marks the legs to a depot, which are many to one point.
        """

    @abstractmethod
    def min_minutes(self, point: int, *, towards: bool = False) -> Floats:
        """A lower bound on any sequence of legs from a point to each other one, or towards it."""

    @abstractmethod
    def min_leg_minutes(self, points: Ints) -> Floats:
        """For each point, a lower bound on the mean of a leg in and a leg out, within the set."""

    @abstractmethod
    def coordinates(self, points: Ints) -> Floats:
        """Rows of three numbers, which are close where the points are."""

    def paths(self, origins: Ints, destinations: Ints, is_return: Flags) -> list[Floats]:
        """The positions along each leg, with both its ends."""
        return list(np.stack([self.positions[origins], self.positions[destinations]], axis=1))

    def background(self) -> tuple[Floats, Floats]:
        """For a map: the two positions of each segment of a road, and of a river."""
        return np.empty((0, 2, 2)), np.empty((0, 2, 2))


class StraightLines(Travel):
    """The straight distance times the detour factor, at one speed."""

    source = "straight lines"

    def __init__(self, geometry: Geometry, positions: Floats, minutes_per_km: float) -> None:
        super().__init__(positions)
        self._geometry = geometry
        self._minutes_per_km = minutes_per_km

    @property
    def min_km_per_minute(self) -> float:
        return 1 / self._minutes_per_km

    def legs(self, origins: Ints, destinations: Ints, is_return: Flags) -> tuple[Floats, Floats]:
        km = self._geometry.road_km(self.positions[origins], self.positions[destinations])
        return self._minutes_per_km * km, km

    def min_minutes(self, point: int, *, towards: bool = False) -> Floats:
        return self._minutes_per_km * self._geometry.road_km(self.positions[point], self.positions)

    def min_leg_minutes(self, points: Ints) -> Floats:
        from scipy.spatial import KDTree

        # Legs equal their reverses, so a stop's two legs lead to two different points. The nearest
        # point of all is the stop itself.
        places = self.coordinates(points)
        km: Floats = KDTree(places).query(places, k=[2, 3])[0].mean(axis=1)
        return self._minutes_per_km * km

    def coordinates(self, points: Ints) -> Floats:
        return self._geometry.points(self.positions[points])
