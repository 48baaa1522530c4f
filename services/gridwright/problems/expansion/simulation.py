"""How a plan fares when loads differ from the forecast and circuits fail at random."""

import dataclasses
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion.instance import NEGLIGIBLE_MW, Instance, Plan, State
from gridwright.problems.expansion.parts import Scenario
from gridwright.problems.parameters import parameter
from gridwright.problems.sampling import Draws
from gridwright.tables import InputError, Rows, suggest
from gridwright.tables.findings import quote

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
    stage: str = parameter("", "The one stage to simulate. Blank means all, by their years.")
    contingency_probability: float = parameter(
        0.0002, "The probability that any one named contingency is in force.", min=0, max=1
    )


class _Figures(NamedTuple):
    """Of one moment. `shed_mw` includes generation that is spilled, and `unserved_mw` does not."""

    shed_mw: float
    unserved_mw: float
    cost_per_hour: float


def simulate(
    instance: Instance, plan: Plan, parameters: SimulationParameters, samples: int, seed: int
) -> Draws:
    rng = np.random.default_rng(abs(seed))
    by_stage = instance.counts(plan.new)
    chances = _chances(instance, parameters.stage)
    drawn = np.zeros(samples, dtype=np.int64)
    figures = np.zeros((samples, len(_Figures._fields)))
    blamed_mw: defaultdict[int, float] = defaultdict(float)
    occasions: Counter[int] = Counter()

    def draw(index: int) -> tuple[Scenario, Ints, Ints]:
        scenario = _draw_loads(instance, instance.scenarios[index], parameters, rng)
        counts = by_stage[scenario.stage]
        named = rng.random(len(instance.contingencies)) < parameters.contingency_probability
        return scenario, counts, np.append(rng.binomial(counts, parameters.unavailability), named)

    is_even = (chances == chances[0]).all()
    for sample in range(samples):
        index = int(rng.integers(len(chances)) if is_even else rng.choice(len(chances), p=chances))
        moment = draw(index)
        found = _operate(instance, *moment)
        drawn[sample] = index
        figures[sample] = found
        if found.shed_mw > instance.shed_limit_mw:
            for cause, part in _blame(instance, *moment, found.shed_mw).items():
                blamed_mw[cause] += part
                occasions[cause] += 1
    shed_mw = figures[:, 0]
    short = shed_mw > instance.shed_limit_mw
    causes = [
        [
            "no outage" if cause == _NO_OUTAGE else f"outage of {instance.outage_ids[cause]}",
            blamed_mw[cause] / samples,
            100 * blamed_mw[cause] / shed_mw[short].sum(),
            occasions[cause],
        ]
        for cause in sorted(blamed_mw, key=lambda cause: -blamed_mw[cause])[:_MAX_CAUSES]
    ]
    header = ["cause", "expected_shed_mw", "share_percent", "samples"]
    yearly = {}
    if any(scenario.hours for scenario in instance.scenarios):
        # Each scenario counts by its hours, and not by how often it happened to be drawn.
        totals = np.zeros(len(_Figures._fields))
        for index, hours in _hours_a_year(instance, chances).items():
            own = figures[drawn == index]
            mean = own.mean(axis=0) if len(own) else np.array(_operate(instance, *draw(index)))
            totals += hours * mean
        year = _Figures(*totals.tolist())
        yearly["expected_shed_mwh_per_year"] = year.unserved_mw
        yearly["expected_operating_cost_per_year"] = year.cost_per_hour
    return Draws(
        "Load shed (MW)",
        shed_mw,
        worst="high",
        metrics={
            "shed_probability": float(short.mean()),
            "expected_shed_mw": float(shed_mw.mean()),
            "mean_shed_when_short_mw": float(shed_mw[short].mean()) if short.any() else None,
            **yearly,
        },
        tables={"causes_of_shed": Rows(header, causes)},
        assumptions=_assumptions(instance, parameters),
    )


def _chances(instance: Instance, stage: str) -> Floats:
    """Each scenario's probability: by its hours or else equally, times its stage's years."""
    names = [each.name for each in instance.stages if each.name]
    if stage and stage not in names:
        known = ", ".join(names) or "none"
        raise InputError(
            f"unknown stage {quote(stage)}; the instance has {known}{suggest(stage, names)}"
        )
    stages = np.array([scenario.stage for scenario in instance.scenarios])
    is_chosen = np.array([stage in ("", each.name) for each in instance.stages])
    years = is_chosen * [each.years for each in instance.stages]
    if not years[stages].any():
        years = is_chosen * 1
    weights: Floats = years[stages] * np.array([scenario.hours for scenario in instance.scenarios])
    if not weights.any():
        weights = years[stages] / np.bincount(stages)[stages]
    if not weights.any():
        raise InputError(f"no scenario holds in the stage {quote(stage)}")
    return weights / float(weights.sum())


def _hours_a_year(instance: Instance, chances: Floats) -> dict[int, float]:
    """For each scenario that may be drawn: its hours in an average year of their stages."""
    drawn = {index: instance.scenarios[index] for index in np.flatnonzero(chances).tolist()}
    years = {s.stage: instance.stages[s.stage].years or 1 for s in drawn.values()}
    return {index: s.hours * years[s.stage] / sum(years.values()) for index, s in drawn.items()}


def _draw_loads(
    instance: Instance,
    scenario: Scenario,
    parameters: SimulationParameters,
    rng: np.random.Generator,
) -> Scenario:
    factor = parameters.load_level * max(0.0, rng.normal(1.0, parameters.load_spread))
    factors = factor * rng.normal(1.0, parameters.bus_spread, instance.num_buses).clip(min=0.0)
    load_mw = np.where(scenario.load_mw > 0, factors, 1.0) * scenario.load_mw
    if instance.redispatch or scenario.load_mw.sum() <= 0:
        return dataclasses.replace(scenario, load_mw=load_mw)
    # A schedule made for the forecast would fall short of every higher load, whatever is built.
    growth = max(1.0, load_mw.sum() / scenario.load_mw.sum())
    schedule_mw = growth * scenario.max_generation_mw
    units = scenario.units and dataclasses.replace(
        scenario.units, max_mw=growth * scenario.units.max_mw
    )
    return dataclasses.replace(
        scenario, load_mw=load_mw, max_generation_mw=schedule_mw, units=units
    )


def _moment(
    instance: Instance, scenario: Scenario, counts: Ints, out: Ints
) -> tuple[Instance, Ints]:
    """An instance with only this scenario, and the circuits that are left in service.

    `out` says how often each outage has struck. If any has, the rules of an outage hold.
    """
    circuits = instance.circuits
    for outage in np.flatnonzero(out).tolist():
        state = State(0, outage)
        counts = np.maximum(counts - out[outage] * instance.lost(state), 0)
        if (named := instance.contingency_in(state)) is not None:
            scenario = scenario.without(named.generators)
    if out.any():
        forward_mw, back_mw = circuits.outage_ratings_mw
        circuits = dataclasses.replace(circuits, capacity_mw=forward_mw, reverse_mw=back_mw)
        scenario = scenario.tripping if instance.trip_generators else scenario
    moment = dataclasses.replace(
        instance, circuits=circuits, scenarios=[scenario], n_minus_1=False, contingencies=()
    )
    return moment, np.tile(counts, (len(instance.stages), 1))


def _operate(instance: Instance, scenario: Scenario, counts: Ints, out: Ints) -> _Figures:
    """As the evaluator would: at the least cost if operation has one, else with the least shed.

    A loop flow that no shed can relieve counts as the loss of all load.
    """
    from gridwright.problems.expansion.power_flow.operation import Operator
    from gridwright.problems.expansion.power_flow.screening import Screen

    moment, in_service = _moment(instance, scenario, counts, out)
    has_cost = bool(moment.operating_weights)
    shed_mw = float(Screen(moment).sheds(in_service, [State(0)])[0])
    found = _Figures(shed_mw, shed_mw, _cost_per_hour(moment, in_service) if has_cost else 0.0)
    may_spill = shed_mw > NEGLIGIBLE_MW and moment.scenarios[0].spillable_mw.any()
    if may_spill or (has_cost and _may_shed_more(moment, in_service, found)):
        # The evaluator's LP is slower, but only it says what is shed.
        scaled = moment.normalised
        operator = Operator(scaled, in_service)
        run = operator.least_cost(0) if has_cost else operator.least_shed(State(0))
        shed_mw, unserved_mw = scaled.unit_mw * np.round([run.shed_mw, run.unserved_mw.sum()], 7)
        found = _Figures(shed_mw, unserved_mw, run.cost_per_hour)
    if np.isfinite(found).all():
        return found
    load_mw = float(scenario.sheddable_mw.sum())
    return _Figures(load_mw, load_mw, (instance.value_of_lost_load or 0.0) * load_mw)


def _cost_per_hour(moment: Instance, in_service: Ints) -> float:
    from gridwright.problems.expansion.power_flow.screening import Screen

    return float(Screen(moment, "cost").costs(in_service, [State(0)])[0])


def _may_shed_more(moment: Instance, in_service: Ints, least: _Figures) -> bool:
    """Whether the cheapest operation may shed more than it must.

    At half the price of lost load, that operation would save half the price of all that it sheds.
    So it sheds no more than the fall in the least cost pays for.
    """
    if not moment.is_priced(0):
        return moment.shed_tolerance_mw > 0
    half = (moment.value_of_lost_load or 0.0) / 2
    cheaper = _cost_per_hour(dataclasses.replace(moment, value_of_lost_load=half), in_service)
    return not least.cost_per_hour - cheaper < half * (least.shed_mw + moment.shed_slack_mw)


def _blame(
    instance: Instance, scenario: Scenario, counts: Ints, out: Ints, shed_mw: float
) -> dict[int, float]:
    """Divide a sample's shed among its outages, by what ending each would avoid."""
    rows = np.flatnonzero(out)
    if not len(rows):
        return {_NO_OUTAGE: shed_mw}
    intact_mw = min(shed_mw, _operate(instance, scenario, counts, 0 * out).shed_mw)
    relief = np.ones(len(rows))
    if len(rows) > 1:
        restored = (np.where(np.arange(len(out)) == row, 0, out) for row in rows)
        saved = np.array(
            [shed_mw - _operate(instance, scenario, counts, rest).shed_mw for rest in restored]
        )
        relief = saved.clip(min=0.0) if saved.max() > NEGLIGIBLE_MW else relief
    parts = (shed_mw - intact_mw) * relief / relief.sum()
    shares = {_NO_OUTAGE: intact_mw, **dict(zip(rows.tolist(), parts.tolist(), strict=True))}
    return {cause: part for cause, part in shares.items() if part > NEGLIGIBLE_MW}


def _assumptions(instance: Instance, parameters: SimulationParameters) -> list[str]:
    generation = (
        "Generators are redispatched in each sample, and never fail."
        if instance.redispatch
        else "The schedule is scaled up with the total load, and generators never fail."
    )
    if any(len(each.generators) for each in instance.contingencies):
        generation = generation.replace("never fail", "fail only in a named contingency")
    has_hours = any(scenario.hours for scenario in instance.scenarios)
    chances = "drawn by their hours" if has_hours else "which are equally likely"
    if instance.is_staged:
        chances += f", in stage {parameters.stage}" if parameters.stage else ", in any year"
    named = f"Each named contingency holds with probability {parameters.contingency_probability:g}."
    return [
        f"Each sample is one moment in one of the scenarios, {chances}.",
        f"Loads average {parameters.load_level:.0%} of the forecast, with a normal spread of "
        f"{parameters.load_spread:.1%} in common and {parameters.bus_spread:.1%} at each bus.",
        f"Every circuit is out with probability {parameters.unavailability:g}, independently. "
        "Emergency ratings hold while any is out.",
        *([named] if instance.contingencies else []),
        generation,
        "The default rates are illustrative. Replace them with the utility's own.",
    ]
