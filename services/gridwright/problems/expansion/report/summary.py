"""What the top of a report says of a feasible plan."""

import dataclasses

import numpy as np

from gridwright.problems import wording
from gridwright.problems.display import format_value
from gridwright.problems.expansion.evaluator import least_sheds
from gridwright.problems.expansion.instance import INTACT, Instance, Plan, State
from gridwright.problems.result import Result
from gridwright.problems.wording import counted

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
        period = "over the horizon" if instance.is_staged else "a year"
        return f"{sentence}; running the system then costs {operating} {period}."
    secure = ", even after the loss of any one circuit" if instance.n_minus_1 else ""
    if instance.n_minus_1 and instance.contingencies:
        secure += " and in each named contingency"
    return f"{sentence}{', and' if total else ':'} the load is served{secure}."


def caveats(instance: Instance, plan: Plan, result: Result) -> list[str]:
    scenarios = len({scenario.name for scenario in instance.scenarios})
    checked = counted(scenarios, "scenario")
    if instance.is_staged:
        checked += f" over {counted(len(instance.stages), 'stage')}"
    outages = sum(state.outage != INTACT for state in instance.states(plan.new))
    checked += f", intact and in {counted(outages, 'outage')}" if outages else ", with no outage"
    found = [f"Checked by DC power flow in {checked}. Voltages and stability were not studied."]
    if not outages:
        found += _unchecked_outages(instance, plan)
    elif exempt := int(
        (~instance.circuits.contingency & (instance.counts(plan.new)[-1] > 0)).sum()
    ):
        found.append(f"The loss of {counted(exempt, 'circuit type')} was left out of N-1.")
    if (~instance.obeys_kvl & ~instance.circuits.is_dc).any():
        found.append("Kirchhoff's voltage law was relaxed, so real flows may overload circuits.")
    if instance.operating_weights and (unserved_mwh := result.metrics["unserved_mwh"]):
        found.append(f"The plan leaves {format_value(unserved_mwh)} MWh of load unserved.")
    elif (shed_mw := result.metrics["shed_mw"]) > instance.shed_slack_mw:
        found.append(f"The plan sheds or spills up to {format_value(shed_mw)} MW.")
    return found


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
    return [
        f"N-1 was not required. Under it, the plan fails {failed:,} of {len(sample):,} {of_which}."
    ]


def _spread(states: list[State], count: int) -> list[State]:
    places = np.unique(np.linspace(0, len(states) - 1, min(count, len(states))).round())
    return [states[int(place)] for place in places]
