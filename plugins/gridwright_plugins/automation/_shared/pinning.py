"""Pins, as a change of the instance: forced devices are installed, and forbidden ones are gone."""

import dataclasses
from dataclasses import dataclass
from itertools import compress

import numpy as np

from gridwright.problems.automation.candidates import breaker_room
from gridwright.problems.automation.devices import BREAKER, SWITCH
from gridwright.problems.automation.evaluator import evaluate
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.changes.pins import Pin
from gridwright.sdk import Run


@dataclass(frozen=True)
class Pinned:
    """What the pins leave to decide. A plan of `free`, with `forced`, is a plan of the instance."""

    free: Instance
    forced: Plan


def apply_pins(instance: Instance, run: Run[Plan]) -> Pinned | None:
    """None if the pins cannot be met; the run has then been told which."""
    if not instance.pins:
        return Pinned(instance, ())
    devices = list(instance.candidates)
    low, high = np.zeros(len(devices)), np.ones(len(devices))
    for pin in instance.pins:
        low[pin.members] = np.maximum(low[pin.members], np.ceil(pin.min))
        high[pin.members] = np.minimum(high[pin.members], np.floor(pin.max))
    if clashing := [pin for pin in instance.pins if (low > high)[pin.members].any()]:
        message = "no plan meets these pins, since a candidate is bought once or not at all"
        run.infeasible(message, [pin.conflict() for pin in clashing])
        return None
    forced = tuple(devices[place] for place in np.flatnonzero(low))
    if crowding := _crowding_pins(instance, forced):
        message = "these pins put more breakers on one trail than max_breakers_per_trail allows"
        run.infeasible(message, [pin.conflict() for pin in crowding])
        return None
    limit = instance.settings.max_breakers_per_trail
    equipment = instance.equipment(forced)
    # A forced device may bring a switch. As for any instance, no candidate may repeat that one.
    candidates = {
        device: instance.candidates[device]
        for device in compress(devices, low < high)
        if not (device.kind == SWITCH and equipment.can_open(device.node, device.lower))
    }
    free = dataclasses.replace(
        instance,
        installed=instance.installed + forced,
        candidates=candidates,
        breaker_room=breaker_room(instance.network, equipment, limit),
        pins=(),
    )
    return Pinned(free, forced)


def _crowding_pins(instance: Instance, forced: Plan) -> list[Pin]:
    """The pins that force a breaker on a trail which then has too many."""
    network = instance.network
    devices = list(instance.candidates)
    leaves = [
        network.node_numbers[violation.subject[0]]
        for violation in evaluate(instance, forced).violations
        if violation.code == "breakers_per_trail"
    ]
    return [
        pin
        for pin in instance.pins
        if pin.min > 0
        and (device := devices[pin.members[0]]).kind == BREAKER
        and any(device.lower <= leaf < network.end[device.lower] for leaf in leaves)
    ]
