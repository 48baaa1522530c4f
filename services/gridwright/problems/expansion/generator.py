"""Synthetic networks that have outgrown their circuits, with new plants to connect."""

from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.expansion import Instance, reading
from gridwright.problems.parameters import parameter
from gridwright.tables import Findings, InputError, Tables
from gridwright.v1.expansion_pb2 import ExpansionInstance

_SPACING_KM = 70.0
_LONGEST_STANDING_KM, _LONGEST_CANDIDATE_KM = 130.0, 140.0
_DOUBLED_SHARE, _MESHED_SHARE, _OLD_PLANT_SHARE = 0.3, 0.35, 0.15
_RESERVE = 1.25
_ATTEMPTS = 30
_FIRST_YEAR = 2030
_YEARS_APART, _LAST_STAGE_YEARS = 5, 20
_FIRST_LOAD_FACTOR = 0.6
_DISCOUNT_RATE = 0.08
_LOST_LOAD_PER_MWH = 3000.0
_MONEY_PER_COST_UNIT, _YEARLY_SHARE_OF_COST = 10_000.0, 0.1


@dataclass(frozen=True)
class GeneratorParameters:
    buses: int = parameter(120, "The number of buses.", min=4, max=2000)
    load_mw: float = parameter(130.0, "The mean load of a bus that has no plant.", min=1)
    new_plant_share: float = parameter(
        0.05, "The share of buses that are new plants, not yet connected.", min=0, max=0.5
    )
    second_type: bool = parameter(True, "Also offer a larger circuit on corridors at a plant.")
    scenarios: int = parameter(1, "The number of generation schedules.", min=1, max=100)
    security: str = parameter("none", "The instance's criterion.", choices=("none", "n-1"))
    stages: int = parameter(1, "The stages, five years apart, as the load grows.", min=1, max=10)
    priced: bool = parameter(False, "Give scenarios hours, generators costs and lost load a value.")


@dataclass(frozen=True)
class _CircuitType:
    suffix: str
    reactance_pu_per_km: float
    capacity_mw: float
    fixed_cost: float
    cost_per_km: float
    max_new: int


_STANDARD = _CircuitType("a", 0.001, 270.0, 500.0, 60.0, 3)
_LARGE = _CircuitType("b", 0.0003, 900.0, 4000.0, 130.0, 2)


def generate(parameters: GeneratorParameters, seed: int) -> ExpansionInstance:
    """Draw networks until one can be served."""
    rng = np.random.default_rng(abs(seed))
    for _ in range(_ATTEMPTS):
        message = _draw(parameters, rng)
        if _can_be_served(reading.build(Tables(message, Findings()))):
            if parameters.stages > 1:
                _add_stages(message, parameters.stages)
            if parameters.priced:
                _add_prices(message, parameters, rng)
            return message
    raise InputError(
        f"none of {_ATTEMPTS} networks drawn could be served by its candidates; "
        "lower load_mw or allow second_type"
    )


def _can_be_served(instance: Instance) -> bool:
    from gridwright.problems.expansion.reinforcement import reinforce_quickly

    return reinforce_quickly(instance, instance.empty_plan().new, lambda: False)


def _add_stages(message: ExpansionInstance, count: int) -> None:
    """The load grows to that drawn, so that a plan for the last stage serves the others too."""
    message.settings.discount_rate = _DISCOUNT_RATE
    for index, factor in enumerate(np.linspace(_FIRST_LOAD_FACTOR, 1.0, count).round(3).tolist()):
        year = _FIRST_YEAR + _YEARS_APART * index
        message.stages.add(stage=f"t{index + 1}", year=year, load_factor=factor)
    message.stages[-1].years = _LAST_STAGE_YEARS


def _add_prices(
    message: ExpansionInstance, parameters: GeneratorParameters, rng: np.random.Generator
) -> None:
    """Scenarios share the year, from a short peak down to long hours of low load."""
    settings = message.settings
    count = parameters.scenarios
    settings.value_of_lost_load = _LOST_LOAD_PER_MWH
    settings.money_per_cost_unit = _MONEY_PER_COST_UNIT
    if parameters.stages == 1:
        settings.money_per_cost_unit *= _YEARLY_SHARE_OF_COST
    for generator in message.generators:
        generator.cost_per_mwh = round(rng.uniform(5.0, 90.0))
    hours = 8760 * np.arange(1, count + 1) // (count * (count + 1) // 2)
    for index, factor in enumerate(np.linspace(1.0, 0.55, count).round(3).tolist()):
        message.scenarios.add(scenario=f"s{index + 1}", hours=hours[index], load_factor=factor)
    if parameters.security == "n-1":
        message.scenarios.add(scenario="secure")


def _draw(parameters: GeneratorParameters, rng: np.random.Generator) -> ExpansionInstance:
    count = parameters.buses
    position_km = rng.uniform(0.0, _SPACING_KM * np.sqrt(count), (count, 2)).round(1)
    order = rng.permutation(count)
    new_plants = round(parameters.new_plant_share * count)
    old_plants = max(1, round(_OLD_PLANT_SHARE * (count - new_plants)))
    is_new = np.isin(np.arange(count), order[:new_plants])
    is_plant = np.isin(np.arange(count), order[: new_plants + old_plants])
    load_mw = (parameters.load_mw * rng.uniform(0.4, 1.6, count) * ~is_plant).round(1)

    message = ExpansionInstance()
    message.settings.security = parameters.security
    for bus, (x, y) in enumerate(position_km.tolist()):
        message.buses.add(bus=str(bus + 1), load_mw=load_mw[bus], x=x, y=y)
    for index in range(parameters.scenarios):
        size = rng.uniform(0.5, 1.5, count) * np.where(is_new, 2.0, 1.0) * is_plant
        schedule_mw = np.ceil(size / size.sum() * load_mw.sum() * 10) / 10
        for bus in np.flatnonzero(is_plant).tolist():
            name = f"G{bus + 1}"
            limits = {
                "max_mw": np.ceil(_RESERVE * schedule_mw[bus]),
                "scheduled_mw": schedule_mw[bus],
            }
            if index == 0:
                message.generators.add(generator=name, bus=str(bus + 1), **limits)
            if parameters.scenarios > 1:
                message.scenario_generation.add(scenario=f"s{index + 1}", generator=name, **limits)

    ends, length_km, existing = _corridors(position_km, is_new, rng)
    for (start, end), km, standing in zip(ends.tolist(), length_km, existing, strict=True):
        at_plant = parameters.second_type and (is_plant[start] or is_plant[end])
        for kind in (_STANDARD, _LARGE) if at_plant else (_STANDARD,):
            message.circuits.add(
                circuit=f"{start + 1}-{end + 1}{kind.suffix}",
                from_bus=str(start + 1),
                to_bus=str(end + 1),
                reactance_pu=round(kind.reactance_pu_per_km * km, 5),
                capacity_mw=kind.capacity_mw,
                existing=int(standing) if kind is _STANDARD else 0,
                max_new=kind.max_new,
                cost=round(kind.fixed_cost + kind.cost_per_km * km),
            )
    return message


def _corridors(
    position_km: Floats, is_new: Flags, rng: np.random.Generator
) -> tuple[Ints, Floats, Ints]:
    """The ends, length and standing circuits of each corridor."""
    from scipy import sparse, spatial

    triangles = spatial.Delaunay(position_km, qhull_options="QJ").simplices
    sides = np.vstack([triangles[:, pair] for pair in ([0, 1], [1, 2], [0, 2])])
    ends = np.unique(np.sort(sides, axis=1), axis=0).astype(np.int64)
    length_km = np.maximum(np.hypot(*(position_km[ends[:, 0]] - position_km[ends[:, 1]]).T), 1.0)
    is_old = ~is_new[ends].any(axis=1)
    shape = (len(position_km), len(position_km))
    graph = sparse.csr_array((length_km[is_old], tuple(ends[is_old].T)), shape=shape)
    tree = sparse.csgraph.minimum_spanning_tree(graph)
    in_tree = (tree + tree.T).toarray()[tuple(ends.T)] > 0
    chance = rng.random(len(ends))
    meshed = is_old & (length_km < _LONGEST_STANDING_KM) & (chance < _MESHED_SHARE)
    existing = np.where(in_tree, 1 + (chance < _DOUBLED_SHARE), meshed)
    kept = (existing > 0) | ~is_old | (length_km <= _LONGEST_CANDIDATE_KM)
    return ends[kept], length_km[kept], existing[kept]
