"""What OpenStreetMap's tags say that a car may do, under `legal` and under `basic` rules."""

from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import NamedTuple

Tag = Callable[[str], str | None]
"""Gives the value of one of an object's tags."""

_VEHICLES = ("motorcar", "motor_vehicle", "vehicle")
_ACCESS_KEYS = (*_VEHICLES, "access")
_NO_STOPPING = ("motorway", "motorway_link", "trunk_link")
_CLOSED = {"no", "agricultural", "forestry", "emergency", "psv", "bus", "military"}
_RESTRICTED = {"private", "destination", "delivery", "customers", "permit"}
_OBSTACLES = {
    *("bollard", "block", "chain", "rope", "bar", "log", "debris", "planter", "barrier_board"),
    *("jersey_barrier", "guard_rail", "tank_trap", "bus_trap", "sump_buster", "yes"),
    *("fence", "wall", "retaining_wall", "hedge", "ditch"),
    *("cycle_barrier", "motorcycle_barrier", "kissing_gate", "wicket_gate"),
    *("stile", "horse_stile", "turnstile", "full-height_turnstile"),
}


class Access(IntEnum):
    OPEN = 0
    RESTRICTED = 1
    """Only to reach a stop."""
    CLOSED = 2


class WayUse(NamedTuple):
    """The access along a way's nodes and against them, and whether a crew may stop on it."""

    forward: Access
    backward: Access
    can_stop: bool


def basic_use(tag: Tag) -> WayUse | None:
    """None if the way is closed."""
    if _first(tag, _ACCESS_KEYS) == "no":
        return None
    forward, backward = _one_way(tag, tag("oneway"))
    return WayUse(forward, backward, _can_stop(tag))


def legal_use(tag: Tag) -> WayUse:
    oneway = _first(tag, (*(f"oneway:{vehicle}" for vehicle in _VEHICLES), "oneway"))
    is_closed = (
        oneway == "reversible"
        or tag("service") == "emergency_access"
        or tag("smoothness") == "impassable"
    )
    forward, backward = (
        Access.CLOSED if is_closed else max(flow, _access(_first(tag, keys)))
        for flow, keys in zip(_one_way(tag, oneway), _DIRECTED_KEYS, strict=True)
    )
    return WayUse(forward, backward, _can_stop(tag) and tag("motorroad") != "yes")


def barrier_access(tag: Tag) -> Access:
    """A barrier follows its access tags. Without them an obstacle is closed, and a gate open."""
    if stated := _first(tag, _ACCESS_KEYS):
        return _access(stated)
    return Access.OPEN if _OBSTACLES.isdisjoint(_values(tag("barrier"))) else Access.CLOSED


def turn_restriction(tag: Tag) -> str | None:
    """The `no_*` or `only_*` value of a relation, if it binds a car at all times."""
    kinds = ("restriction", *(f"restriction:{vehicle}" for vehicle in _VEHICLES))
    value = _first(tag, (*kinds[1:], kinds[0])) or ""
    is_exempt = not set(_VEHICLES).isdisjoint(_values(tag("except")))
    is_ban = value.startswith(("no_", "only_")) and not value.endswith("_on_red")
    return value if tag("type") in kinds and is_ban and not is_exempt else None


_DIRECTED_KEYS = [
    [name for key in _ACCESS_KEYS for name in (f"{key}:{direction}", key)]
    for direction in ("forward", "backward")
]


def _first(tag: Tag, keys: Iterable[str]) -> str | None:
    return next(filter(None, map(tag, keys)), None)


def _values(text: str | None) -> list[str]:
    return [value.strip() for value in (text or "").split(";") if value.strip()]


def _access(text: str | None) -> Access:
    """Of several values, the most open counts."""
    values = set(_values(text))
    if not values or values - _CLOSED - _RESTRICTED:
        return Access.OPEN
    return Access.RESTRICTED if values & _RESTRICTED else Access.CLOSED


def _one_way(tag: Tag, oneway: str | None) -> tuple[Access, Access]:
    is_implied = tag("highway") == "motorway" or tag("junction") in ("roundabout", "circular")
    if oneway in ("yes", "true", "1") or (oneway is None and is_implied):
        return Access.OPEN, Access.CLOSED
    return Access.CLOSED if oneway == "-1" else Access.OPEN, Access.OPEN


def _can_stop(tag: Tag) -> bool:
    is_off_ground = any(tag(key) not in (None, "no") for key in ("bridge", "tunnel"))
    return not is_off_ground and tag("highway") not in _NO_STOPPING
