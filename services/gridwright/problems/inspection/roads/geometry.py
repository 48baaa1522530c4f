"""Road distances between positions."""

from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Floats

EARTH_RADIUS_KM = 6371.0088


@dataclass(frozen=True)
class Geometry:
    """How positions are measured.

    A position is a pair (east, north): (longitude, latitude) in degrees, or (x, y) in km.
    """

    is_geographic: bool
    detour_factor: float

    @property
    def columns(self) -> tuple[str, str]:
        """The names of a position's two numbers."""
        return ("longitude", "latitude") if self.is_geographic else ("x_km", "y_km")

    @property
    def curvature(self) -> float:
        """1 / diameter² of the sphere that `points` lie on; 0 for a plane."""
        return (2 * EARTH_RADIUS_KM * self.detour_factor) ** -2 if self.is_geographic else 0.0

    def road_km(self, origins: Floats, destinations: Floats) -> Floats:
        """The distance between positions, which broadcast along their leading axes."""
        offset = destinations - origins
        straight: Floats
        if self.is_geographic:
            spread = np.sin(np.radians(offset) / 2) ** 2
            narrowing = np.cos(np.radians(origins[..., 1])) * np.cos(
                np.radians(destinations[..., 1])
            )
            haversine = np.minimum(spread[..., 1] + narrowing * spread[..., 0], 1.0)
            straight = 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine))
        else:
            straight = np.hypot(offset[..., 0], offset[..., 1])
        return self.detour_factor * straight

    def points(self, positions: Floats) -> Floats:
        """Positions in three dimensions, where a straight line is never longer than the road."""
        if not self.is_geographic:
            return self.detour_factor * np.column_stack([positions, np.zeros(len(positions))])
        east, north = np.radians(positions).T
        unit = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        return self.detour_factor * EARTH_RADIUS_KM * np.column_stack(unit)

    def flatten(self, positions: Floats, centre: Floats) -> Floats:
        """Km east and north of a centre: a local map, for drawing and for sorting by bearing."""
        offset = positions - centre
        if not self.is_geographic:
            return offset
        offset[..., 0] = ((offset[..., 0] + 180) % 360 - 180) * np.cos(np.radians(centre[..., 1]))
        flat: Floats = EARTH_RADIUS_KM * np.radians(offset)
        return flat


GLOBE = Geometry(is_geographic=True, detour_factor=1.0)
