"""How a plan fares when loads differ from the forecast and circuits fail at random."""

import dataclasses
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.expansion.instance import Instance, Plan, Scenario, State
from gridwright.problems.parameters import parameter
from gridwright.problems.sampling import Draws
from gridwright.tables import Rows

_NO_OUTAGE = -1
_MAX_CAUSES = 25


@dataclass(frozen=True)
class SimulationParameters:
    load_level: float = parameter(1.0, "The mean load, as a share of the forecast.", min=0)
    load_spread: float = parameter(
        0.05, "The standard deviation of a factor on all loads together.", min=0, max=1
    )
    bus_spread: float = parameter(
        0.02, "The standard deviation of a further factor on each bus's load.", min=0, max=1
    )
    unavailability: float = parameter(
        0.002, "The probability that any one circuit is out.", min=0, max=1
    )


def simulate(
    instance: Instance, plan: Plan, parameters: SimulationParameters, samples: int, seed: int
) -> Draws:
    rng, counts = np.random.default_rng(abs(seed)), instance.circuits.existing + plan.new
    shed_mw = np.zeros(samples)
    blamed_mw: defaultdict[int, float] = defaultdict(float)
    occasions: Counter[int] = Counter()
    for sample in range(samples):
        scenario = _draw_scenario(instance, parameters, rng)
        out = rng.binomial(counts, parameters.unavailability)
        shed_mw[sample] = _shed_mw(instance, scenario, counts, out)
        if shed_mw[sample] > instance.shed_limit_mw:
            for cause, part in _blame(instance, scenario, counts, out, shed_mw[sample]).items():
                blamed_mw[cause] += part
                occasions[cause] += 1
    short = shed_mw > instance.shed_limit_mw
    causes = [
        [
            "no outage" if cause == _NO_OUTAGE else f"outage of {instance.circuits.ids[cause]}",
            blamed_mw[cause] / samples,
            100 * blamed_mw[cause] / shed_mw[short].sum(),
            occasions[cause],
        ]
        for cause in sorted(blamed_mw, key=lambda cause: -blamed_mw[cause])[:_MAX_CAUSES]
    ]
    header = ["cause", "expected_shed_mw", "share_percent", "samples"]
    return Draws(
        "Load shed (MW)",
        shed_mw,
        worst="high",
        metrics={
            "shed_probability": float(short.mean()),
            "expected_shed_mw": float(shed_mw.mean()),
            "mean_shed_when_short_mw": float(shed_mw[short].mean()) if short.any() else None,
        },
        tables={"causes_of_shed": Rows(header, causes)},
        assumptions=_assumptions(instance, parameters),
    )


def _draw_scenario(
    instance: Instance, parameters: SimulationParameters, rng: np.random.Generator
) -> Scenario:
    scenario = instance.scenarios[int(rng.integers(len(instance.scenarios)))]
    factor = parameters.load_level * max(0.0, rng.normal(1.0, parameters.load_spread))
    factors = factor * rng.normal(1.0, parameters.bus_spread, instance.num_buses).clip(min=0.0)
    load_mw = np.where(scenario.load_mw > 0, factors, 1.0) * scenario.load_mw
    if instance.redispatch or scenario.load_mw.sum() <= 0:
        return dataclasses.replace(scenario, load_mw=load_mw)
    # A schedule made for the forecast would fall short of every higher load, whatever is built.
    growth = max(1.0, load_mw.sum() / scenario.load_mw.sum())
    schedule_mw = growth * scenario.max_generation_mw
    return dataclasses.replace(scenario, load_mw=load_mw, max_generation_mw=schedule_mw)


def _shed_mw(instance: Instance, scenario: Scenario, counts: Ints, out: Ints) -> float:
    from gridwright.problems.expansion.evaluator import sheds

    circuits = instance.circuits
    if out.any():
        circuits = dataclasses.replace(circuits, capacity_mw=circuits.emergency_mw)
    drawn = dataclasses.replace(instance, circuits=circuits, scenarios=[scenario])
    return float(sheds(drawn, counts - out - circuits.existing, [State(0)])[0])


def _blame(
    instance: Instance, scenario: Scenario, counts: Ints, out: Ints, shed_mw: float
) -> dict[int, float]:
    """Share a sample's shed. What the outages add is shared by what mending each would save."""
    rows = np.flatnonzero(out)
    if not len(rows):
        return {_NO_OUTAGE: shed_mw}
    intact_mw = min(shed_mw, _shed_mw(instance, scenario, counts, 0 * out))
    relief = np.ones(len(rows))
    if len(rows) > 1:
        mended = (np.where(np.arange(len(out)) == row, 0, out) for row in rows)
        saved = np.array([shed_mw - _shed_mw(instance, scenario, counts, rest) for rest in mended])
        relief = saved.clip(min=0.0) if saved.max() > 1e-6 else relief
    parts = (shed_mw - intact_mw) * relief / relief.sum()
    shares = {_NO_OUTAGE: intact_mw, **dict(zip(rows.tolist(), parts.tolist(), strict=True))}
    return {cause: part for cause, part in shares.items() if part > 1e-6}


def _assumptions(instance: Instance, parameters: SimulationParameters) -> list[str]:
    generation = (
        "Generators are redispatched in each sample, and never fail."
        if instance.redispatch
        else "The schedule is scaled up with the total load, and generators never fail."
    )
    return [
        "Each sample is one moment in one of the scenarios, which are equally likely.",
        f"Loads average {parameters.load_level:.0%} of the forecast, with a normal spread of "
        f"{parameters.load_spread:.1%} in common and {parameters.bus_spread:.1%} at each bus.",
        f"Every circuit is out with probability {parameters.unavailability:g}, independently. "
        "Emergency ratings hold while any is out.",
        generation,
        "The default rates are illustrative. Replace them with the utility's own.",
    ]
