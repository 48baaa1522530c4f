"""Synthetic cities: customers in districts, with fraud scores and what inspections would find."""

import gzip
from dataclasses import dataclass
from typing import Any

import numpy as np
from google.protobuf.message import Message

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.roads.geometry import EARTH_RADIUS_KM
from gridwright.problems.inspection.roads.synthetic import street_grid
from gridwright.problems.parameters import parameter
from gridwright.tables import InputError
from gridwright.v1.inspection_pb2 import InspectionInstance, InspectionSettings

_ORIGIN_LATITUDE, _ORIGIN_LONGITUDE = -34.85, -56.17
_DISTRICTS = 60
_RURAL_SHARE = 0.05
_DISTRICT_EFFECT = 0.4
_VARIED_SERVICE_MINUTES = (5.0, 10.0, 10.0, 15.0, 30.0)
_MAX_ROADS_RADIUS_KM = 25
_CREW_DAY = InspectionSettings(
    stop_minutes=2, break_minutes=30, break_earliest_minute=180, break_latest_minute=270
)


@dataclass(frozen=True)
class GeneratorParameters:
    customers: int = parameter(15_000, "Number of customers.", min=1, max=2_000_000)
    fraud_rate: float = parameter(0.155, "Mean chance of fraud.", min=0, max=1)
    mean_fine: float = parameter(3200.0, "Mean money recovered from a fraud.", min=0)
    score_sharpness: float = parameter(
        2.5, "Spread of the log-odds of fraud; 0 gives everyone the same chance.", min=0, max=50
    )
    value_spread: float = parameter(0.5, "Sigma of the lognormal fraud values.", min=0, max=5)
    city_radius_km: float = parameter(7.6, "Size of the city.", min=0, max=1000)
    depots: int = parameter(1, "Number of depots, in a ring.", min=1, max=1000)
    mandatory_share: float = parameter(0.0, "Chance that a visit is mandatory.", min=0, max=1)
    vary_service: bool = parameter(False, "Draw visits of 5 to 30 minutes.")
    history: bool = parameter(False, "Write input for `gridwright score` instead.")
    bills: bool = parameter(
        False, "Like history, but bills at uneven dates, with meters and the reader's remarks."
    )
    roads: bool = parameter(False, "Add a street network, with a river and one-way streets.")
    appointment_share: float = parameter(
        0.0, "Chance that a visit must start within a window of two hours.", min=0, max=1
    )
    crew_day: bool = parameter(False, "Add time to park, and a break of 30 minutes.")
    untidy: bool = parameter(
        False, "Like bills, but with gaps, estimated readings, registers and changes of meter."
    )


def generate(parameters: GeneratorParameters, seed: int) -> Message:
    if parameters.roads and parameters.city_radius_km > _MAX_ROADS_RADIUS_KM:
        raise InputError(f"with roads, city_radius_km must be at most {_MAX_ROADS_RADIUS_KM}")
    rng = np.random.default_rng(seed)
    count = parameters.customers
    district, offset_km = _settle(rng, count, parameters.city_radius_km)
    probability = _fraud_probability(rng, district, parameters)
    value = parameters.mean_fine * _lognormal(rng, parameters.value_spread, count)
    actual = (rng.random(count) < probability) * value * _lognormal(rng, 0.8, count)
    columns: dict[str, list[Any]] = {
        "customer": [f"C{number}" for number in range(1, count + 1)],
        **_degrees(offset_km),
        "fraud_probability": probability.round(4).tolist(),
        "fraud_value": value.round(2).tolist(),
        "actual_return": actual.round(2).tolist(),
    }
    is_mandatory = rng.random(count) < parameters.mandatory_share
    if parameters.mandatory_share:
        columns["mandatory"] = is_mandatory.tolist()
    if parameters.vary_service:
        columns["service_minutes"] = rng.choice(_VARIED_SERVICE_MINUTES, count).tolist()
    if parameters.appointment_share:
        columns |= _appointments(rng, count, parameters.appointment_share)
    message = InspectionInstance(settings=_CREW_DAY if parameters.crew_day else None)
    for row in zip(*columns.values(), strict=True):
        message.customers.add(**dict(zip(columns, row, strict=True)))
    depot_km = _add_depots(message, parameters)
    if parameters.history or parameters.bills or parameters.untidy:
        from gridwright.problems.inspection.scoring import synthetic

        add = synthetic.with_bills if parameters.bills else synthetic.with_history
        add = synthetic.with_untidy_bills if parameters.untidy else add
        return add(message, parameters.fraud_rate, seed)
    if parameters.roads:
        streets = street_grid(rng, np.vstack([offset_km, depot_km]), _positions)
        message.roads = gzip.compress(streets.encode(), compresslevel=6, mtime=0)
    return message


def _appointments(rng: np.random.Generator, count: int, share: float) -> dict[str, list[Any]]:
    drawn = zip(rng.random(count) < share, rng.integers(6, size=count).tolist(), strict=True)
    earliest = [60.0 * hour if has_window else None for has_window, hour in drawn]
    return {
        "earliest_minute": earliest,
        "latest_minute": [None if minute is None else minute + 120 for minute in earliest],
    }


def _settle(rng: np.random.Generator, count: int, radius_km: float) -> tuple[Ints, Floats]:
    """Each customer's district, and km east and north of the origin."""
    bearing = rng.uniform(0, 2 * np.pi, _DISTRICTS)
    centres = np.sqrt(rng.random((_DISTRICTS, 1))) * np.column_stack(
        [1.2 * np.cos(bearing), 0.7 * np.sin(bearing)]
    )
    weights = _lognormal(rng, 0.6, _DISTRICTS)
    widths = rng.uniform(0.03, 0.10, (_DISTRICTS, 1))
    district = rng.choice(_DISTRICTS, count, p=weights / weights.sum())
    urban = centres[district] + widths[district] * rng.standard_normal((count, 2))
    rural = rng.uniform([-1.6, -0.7], [1.6, 1.5], (count, 2))
    return district, radius_km * np.where(rng.random((count, 1)) < _RURAL_SHARE, rural, urban)


def _fraud_probability(
    rng: np.random.Generator, district: Ints, parameters: GeneratorParameters
) -> Floats:
    from scipy.optimize import brentq
    from scipy.special import expit

    if parameters.fraud_rate in (0, 1):
        return np.full(len(district), float(parameters.fraud_rate))
    shared = _DISTRICT_EFFECT * rng.standard_normal(_DISTRICTS)[district]
    own = np.sqrt(1 - _DISTRICT_EFFECT**2) * rng.standard_normal(len(district))
    log_odds = parameters.score_sharpness * (shared + own)
    offset = brentq(lambda shift: expit(log_odds + shift).mean() - parameters.fraud_rate, -2e3, 2e3)
    probability: Floats = expit(log_odds + offset)
    return probability


def _add_depots(message: InspectionInstance, parameters: GeneratorParameters) -> Floats:
    """Returns their km east and north of the origin."""
    bearing = 2 * np.pi * np.arange(parameters.depots) / parameters.depots
    ring = np.column_stack([1.2 * np.sin(bearing), -np.cos(bearing)])
    offset_km = 0.65 * parameters.city_radius_km * ring
    place = _degrees(offset_km)
    for number, (latitude, longitude) in enumerate(zip(*place.values(), strict=True), 1):
        message.depots.add(depot=f"D{number}", latitude=latitude, longitude=longitude)
    return offset_km


def _positions(offset_km: Floats) -> Floats:
    east, north = np.degrees(offset_km / EARTH_RADIUS_KM).T
    longitude = _ORIGIN_LONGITUDE + east / np.cos(np.radians(_ORIGIN_LATITUDE))
    return np.column_stack([longitude, _ORIGIN_LATITUDE + north])


def _degrees(offset_km: Floats) -> dict[str, list[float]]:
    longitude, latitude = _positions(offset_km).round(5).T.tolist()
    return {"latitude": latitude, "longitude": longitude}


def _lognormal(rng: np.random.Generator, sigma: float, count: int) -> Floats:
    """Draws with a mean of 1."""
    return rng.lognormal(-(sigma**2) / 2, sigma, count)
