"""What the top of a report says of a feasible plan."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from gridwright.problems import wording
from gridwright.problems.display import format_value
from gridwright.problems.expansion.ac.parameters import has_ac_data
from gridwright.problems.expansion.coverage import hours_by_stage
from gridwright.problems.expansion.evaluator import least_sheds
from gridwright.problems.expansion.instance import INTACT, Instance, Plan, State
from gridwright.problems.result import Result
from gridwright.problems.wording import counted, listing

_MIN_HOURS_OF_A_YEAR = 8736
"""52 weeks."""
_MAX_WORK = 100_000
"""In states times buses, for the check of outages that the study left out."""
_MIN_STATES, _MAX_STATES = 20, 400


def answer(instance: Instance, plan: Plan, result: Result) -> str:
    by_stage = plan.new.reshape(len(instance.stages), -1).sum(axis=1)
    sentence = "Build nothing"
    if total := int(by_stage.sum()):
        sentence = f"Build {counted(total, 'new circuit')}"
        if instance.is_staged:
            pairs = zip(by_stage.tolist(), instance.stages, strict=True)
            sentence += f" ({', '.join(f'{n} in {stage.year}' for n, stage in pairs if n)})"
        sentence += f" at a cost of {money(instance, instance.cost(plan.new))}"
        if instance.is_staged:
            sentence += " in present value"
    if instance.operating_weights:
        operating = money(instance, result.metrics["operating_cost"])
        return f"{sentence}; running the system then costs {operating} {_period(instance)}."
    served = "the load is served"
    if (shed_mw := result.metrics["shed_mw"]) > instance.shed_slack_mw:
        served += f" but for up to {format_value(shed_mw)} MW"
    if len({scenario.stage for scenario in instance.scenarios}) < len(instance.stages):
        served += " in the stages that have a scenario"
    elif instance.unstudied_scenarios:
        served += " in the chosen scenarios"
    return f"{sentence}{', and' if total else ':'} {served}{_security(instance, plan)}."


def _period(instance: Instance) -> str:
    hours = max(hours_by_stage(instance))
    if hours < _MIN_HOURS_OF_A_YEAR:
        when = ", in present value" if instance.is_staged else ""
        most = "at most " if len(set(hours_by_stage(instance))) > 1 else ""
        return f"for the {most}{format_value(hours)} hours a year that the scenarios cover{when}"
    return "over the horizon, in present value" if instance.is_staged else "a year"


def _security(instance: Instance, plan: Plan) -> str:
    """For an instance in which no scenario is priced."""
    if not (outages := _count_outages(instance, plan)):
        return ""
    if _count_exempt(instance, plan):
        return f", even in the {counted(outages, 'outage')} checked"
    named = " and in each named contingency" if instance.contingencies else ""
    return f", even after the loss of any one circuit{named}"


def _count_outages(instance: Instance, plan: Plan) -> int:
    return sum(state.outage != INTACT for state in instance.states(plan.new))


def _count_exempt(instance: Instance, plan: Plan) -> int:
    """The types that stand in any stage, and whose loss N-1 leaves out."""
    return int((~instance.circuits.contingency & instance.counts(plan.new).any(axis=0)).sum())


def caveats(instance: Instance, plan: Plan, result: Result) -> list[str]:
    found = [*_what_was_checked(instance, plan), *_what_was_left_out(instance, plan)]
    if instance.operating_weights and (unserved_mwh := result.metrics["unserved_mwh"]):
        found.append(f"The plan leaves {format_value(unserved_mwh)} MWh of load unserved.")
    elif (shed_mw := result.metrics["shed_mw"]) > instance.shed_slack_mw:
        found.append(f"The plan sheds or spills up to {format_value(shed_mw)} MW.")
    found.append(
        "The instance has AC data, so `gridwright study expansion` can check this plan in AC."
        if has_ac_data(instance)
        else "The instance lacks the data for the AC study: no generator has a reactive range."
    )
    return found


def _what_was_checked(instance: Instance, plan: Plan) -> Iterator[str]:
    checked = counted(len({scenario.name for scenario in instance.scenarios}), "scenario")
    if instance.is_staged:
        stages = len({scenario.stage for scenario in instance.scenarios})
        checked += f" over {counted(stages, 'stage')}"
    outages = _count_outages(instance, plan)
    checked += f", intact and in {counted(outages, 'outage')}" if outages else ", with no outage"
    is_relaxed = (~instance.obeys_kvl & ~instance.circuits.is_dc).any()
    method = "a relaxed network model" if is_relaxed else "DC power flow"
    yield f"Checked by {method} in {checked}. Voltages and stability were not studied."
    if is_relaxed:
        yield "Kirchhoff's voltage law was relaxed, so real flows may overload circuits."
    if not outages:
        yield from _unchecked_outages(instance, plan)


def _what_was_left_out(instance: Instance, plan: Plan) -> Iterator[str]:
    scenarios = instance.scenarios
    if names := instance.unstudied_scenarios:
        yield f"The plan was not checked in {listing(names)}, by the setting scenarios."
    if instance.n_minus_1:
        if exempt := _count_exempt(instance, plan):
            yield f"The loss of {counted(exempt, 'circuit type')} was left out of N-1."
        priced = dict.fromkeys(s.name for i, s in enumerate(scenarios) if instance.is_priced(i))
        if priced:
            yield f"No outage was checked where lost load has a price: in {listing([*priced])}."
    is_unrated = np.isinf(instance.circuits.intact_ratings_mw) & instance.counts(plan.new).any(
        axis=0
    )
    if unrated := int(is_unrated.all(axis=0).sum()):
        yield f"No rating limits the flow on {counted(unrated, 'circuit type')}."
    if one_way := int((is_unrated.sum(axis=0) == 1).sum()):
        yield f"The flow on {counted(one_way, 'circuit type')} is limited in one direction only."
    has_prices = any(s.units is not None and s.units.cost_per_mwh.any() for s in scenarios)
    if has_prices and not any(scenario.hours for scenario in scenarios):
        yield "The cost of generation is not counted, since no scenario has hours."


def money(instance: Instance, amount: float) -> str:
    return wording.money(amount, instance.cost_unit, whole_from=np.inf)


def _unchecked_outages(instance: Instance, plan: Plan) -> list[str]:
    secure = dataclasses.replace(instance, n_minus_1=True, value_of_lost_load=None)
    states = secure.states(plan.new)
    if all(state.outage == INTACT for state in states):
        return []
    sample = _spread(
        states, int(np.clip(_MAX_WORK // instance.num_buses, _MIN_STATES, _MAX_STATES))
    )
    failed = int(
        (least_sheds(secure, plan.new, sample, screened=False) > instance.shed_limit_mw).sum()
    )
    of_which = "states" if len(sample) == len(states) else f"sampled states (of {len(states):,})"
    start = (
        "Under N-1 in every scenario" if instance.n_minus_1 else "N-1 was not required. Under it"
    )
    return [f"{start}, the plan fails {failed:,} of {len(sample):,} {of_which}."]


def _spread(states: list[State], count: int) -> list[State]:
    places = np.unique(np.linspace(0, len(states) - 1, min(count, len(states))).round())
    return [states[int(place)] for place in places]
