"""The decisions of an instance: how many circuits of each type to build in each stage."""

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.decisions import Choices, Decisions
from gridwright.problems.expansion.instance import Instance, Plan

FEATURE_LABELS = {
    "pins": "limits on single decisions",
    "stages": "several years in which to build, with discounting",
    "operating_cost": "the cost of generation and of lost load",
    "negative_reactance": "series capacitors",
    "phase_shift": "phase-shifting transformers",
    "dc_links": "HVDC links",
    "replacement": "candidates that replace existing circuits",
    "trip_generators": "must-run units that may trip during an outage",
    "reverse_ratings": "ratings that differ by direction",
    "contingencies": "named outages of several elements",
}


def decisions(instance: Instance) -> Decisions:
    circuits = instance.circuits
    stages = instance.stages
    keys = {
        "circuit": [*circuits.ids] * len(stages),
        "stage": [stage.name for stage in stages for _ in circuits.ids],
    }
    max_amount = max_additions(instance).ravel().astype(np.float64)
    buses = instance.bus_names or instance.buses
    ends = zip(circuits.ids, circuits.names, circuits.from_bus, circuits.to_bus, strict=True)
    names = [
        name if name != own else f"Circuit {own}, from {buses[start]} to {buses[end]}"
        for own, name, start, end in ends
    ]
    return Decisions(keys, names * len(stages), max_amount, period="stage")


def max_additions(instance: Instance) -> Ints:
    """By stage and circuit type: the most that may be added, apart from pins."""
    circuits = instance.circuits
    return circuits.max_new * (np.arange(len(instance.stages))[:, None] >= circuits.first_stage)


def choices(instance: Instance, plan: Plan) -> Choices:
    amount = plan.new.astype(np.float64)
    cost = np.tile(instance.circuits.cost, len(instance.stages)) * amount
    return Choices(amount, cost, np.full(len(amount), np.nan))


def features(instance: Instance) -> dict[str, str]:
    """The features that can change the answer, and where each is set."""
    circuits = instance.circuits
    may_stand = circuits.existing + circuits.max_new > 0
    is_tied = may_stand & instance.obeys_kvl
    can_trip = any(scenario.spillable_mw.any() for scenario in instance.scenarios)
    forward_mw, back_mw = circuits.intact_ratings_mw
    used = {
        "pins": (instance.pins, "the table pins"),
        "stages": (instance.is_staged, "the table stages"),
        "operating_cost": (instance.operating_weights, "scenarios.hours"),
        "negative_reactance": ((circuits.reactance_pu[is_tied] < 0).any(), "circuits.reactance_pu"),
        "phase_shift": (circuits.shift_mw[is_tied].any(), "circuits.shift_deg"),
        "dc_links": (circuits.is_dc[may_stand].any(), "circuits.kind"),
        "replacement": (circuits.max_new[circuits.replacing].any(), "circuits.replaces"),
        "trip_generators": (
            instance.trip_generators and instance.n_minus_1 and can_trip,
            "the setting trip_generators",
        ),
        "reverse_ratings": ((forward_mw != back_mw)[may_stand].any(), "circuits.reverse_mw"),
        "contingencies": (instance.n_minus_1 and instance.contingencies, "the table contingencies"),
    }
    return {name: where for name, (is_used, where) in used.items() if is_used}
