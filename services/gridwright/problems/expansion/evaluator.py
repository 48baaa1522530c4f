"""The cost of a plan, and the load that it fails to serve.

Nothing here is compiled, and the searches' own simplex is not used.
"""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.changes.pins import pin_violations
from gridwright.problems.evaluation import Evaluation, Violation
from gridwright.problems.expansion.instance import INTACT, SHED_SLACK_MW, Instance, Plan, State
from gridwright.problems.expansion.power_flow.operation import Operation, Operator, operate

_ROUNDING_SHARE = 1e-3
"""Shed below this share of the slack is the solver's rounding, and counts as none."""
_MIN_OUTAGES_FOR_ANALYSIS = 20


def evaluate(instance: Instance, plan: Plan) -> Evaluation:
    states = instance.states(plan.new)
    operations = cheapest_operations(instance, plan.new)
    # A priced state fails only by a loop flow, so one that has an operation needs no further LP.
    is_open = [not (instance.is_priced(s.scenario) and s.scenario in operations) for s in states]
    shed_mw = np.zeros(len(states))
    shed_mw[is_open] = least_sheds(instance, plan.new, list(compress(states, is_open)))
    violated = worst_first(instance, states, shed_mw)
    unit_mw = instance.normalised.unit_mw
    unserved_mwh = 0.0
    for index, scenario in enumerate(instance.scenarios):
        if not scenario.hours:
            continue
        hours = scenario.hours * instance.stages[scenario.stage].years
        place = states.index(State(index))
        operation = operations.get(index)
        if operation is None and 0 < shed_mw[place] < np.inf:
            operation = operate(instance.normalised, State(index), plan.new)
        if operation is not None:
            # The cheapest operation may shed more than it must, at a price or within the tolerance.
            shed_mw[place] = unit_mw * round(operation.shed_mw, 7)
            unserved_mwh += hours * unit_mw * float(operation.unserved_mw.sum().round(7))
    shed_mw[np.isinf(shed_mw)] = 0.0
    investment = instance.cost(plan.new)
    operating = operating_cost(instance, operations)
    metrics = {
        "investment_cost": investment,
        "operating_cost": operating,
        "new_circuits": int(plan.new.sum()),
        "shed_mw": float(shed_mw.max()),
        "intact_shed_mw": float(shed_mw[[state.outage == INTACT for state in states]].max()),
        "unserved_mwh": unserved_mwh,
        "states": len(states),
        "violated_states": len(violated),
    }
    violations = [shed_violation(instance, state, shed) for state, shed in violated]
    violations += building_violations(instance, plan.new)
    return Evaluation(investment + operating, metrics, violations)


def least_sheds(
    instance: Instance, new: Ints, states: Sequence[State], *, screened: bool = True
) -> Floats:
    """The least shed of each state in MW; infinite where a loop flow overloads a circuit.

    Unless `screened`, every state gets an LP.
    """
    scaled = instance.normalised
    counts = instance.counts(new)
    operator = Operator(scaled, counts)
    shed_mw = np.zeros(len(states))
    for index in unsettled(scaled, counts, states) if screened else range(len(states)):
        shed_mw[index] = operator.least_shed(states[index]).shed_mw
    shed_mw[shed_mw < _ROUNDING_SHARE * min(scaled.shed_slack_mw, SHED_SLACK_MW)] = 0.0
    return shed_mw * (scaled.unit_mw / instance.unit_mw)


def unsettled(instance: Instance, counts: Ints, states: Sequence[State]) -> Iterator[int]:
    """The places of the states that need an LP, since no power flow shows them to be served."""
    scenarios, outages = np.array(states, dtype=np.int64).reshape(-1, 2).T
    for index in dict.fromkeys(scenarios.tolist()):
        is_open = scenarios == index
        in_service = counts[instance.scenarios[index].stage]
        places = np.flatnonzero(is_open & np.isin(outages, np.flatnonzero(in_service)))
        if len(places) < _MIN_OUTAGES_FOR_ANALYSIS:
            yield from np.flatnonzero(is_open).tolist()
            continue
        from gridwright.problems.expansion.power_flow.contingency import unserved_outages

        is_open[places] = False
        yield from np.flatnonzero(is_open).tolist()
        yield from (
            int(places[i]) for i in unserved_outages(instance, index, in_service, outages[places])
        )


def cheapest_operations(instance: Instance, new: Ints) -> dict[int, Operation]:
    """By scenario that has an operating cost. Power is in the unit of `instance.normalised`."""
    scaled = instance.normalised
    operator = Operator(scaled, scaled.counts(new))
    found = {index: operator.least_cost(index) for index in scaled.operating_weights}
    return {index: each for index, each in found.items() if np.isfinite(each.shed_mw)}


def operating_cost(instance: Instance, operations: dict[int, Operation]) -> float:
    """The present value of these operations over their hours and years."""
    weights = instance.operating_weights
    return float(sum(weights[index] * each.cost_per_hour for index, each in operations.items()))


def worst_first(
    instance: Instance, states: Sequence[State], shed_mw: Floats
) -> list[tuple[State, float]]:
    """The states that shed too much, each with its shed."""
    over = np.flatnonzero(shed_mw > instance.shed_limit_mw)
    ranked = over[np.argsort(-shed_mw[over].round(6), kind="stable")].tolist()
    pairs = ((states[index], float(shed_mw[index])) for index in ranked)
    return [(state, shed) for state, shed in pairs if shed > instance.max_shed_mw(state)]


def subject_of(instance: Instance, state: State) -> tuple[str, ...]:
    """The ids of a state's stage, scenario and outage, as far as it has them."""
    scenario = instance.scenarios[state.scenario]
    stage = (instance.stages[scenario.stage].name,) if instance.is_staged else ()
    outage = () if state.outage == INTACT else (instance.outage_ids[state.outage],)
    return (*stage, scenario.name, *outage)


def shed_violation(instance: Instance, state: State, shed_mw: float) -> Violation:
    """The violation of a state that sheds too much, in the unit of power of `instance`."""
    subject = subject_of(instance, state)
    where = instance.describe(state)
    if np.isinf(shed_mw):
        message = f"in {where}, a phase shift overloads a loop whatever is shed"
        return Violation("loop_flow", subject, None, message)
    shed_mw *= instance.unit_mw
    amount = f"{shed_mw:,.2f}" if shed_mw >= 0.1 else f"{shed_mw:.2g}"
    return Violation("shed", subject, shed_mw, f"{where} sheds {amount} MW")


def building_violations(instance: Instance, new: Ints) -> list[Violation]:
    """The rules on what may be built, and when, that a plan breaks."""
    circuits = instance.circuits
    by_stage = new.reshape(len(instance.stages), -1)
    ids = circuits.ids
    total = by_stage.sum(axis=0)
    found = []
    for k in np.flatnonzero(total > circuits.max_new).tolist():
        allowed = circuits.max_new[k]
        message = f"{ids[k]} gets {total[k]} new circuits, where at most {allowed} are allowed"
        found.append(Violation("max_new", (ids[k],), float(total[k] - allowed), message))
    for stage, k in np.argwhere(by_stage).tolist():
        if stage < circuits.first_stage[k]:
            name = instance.stages[stage].name
            amount = float(by_stage[stage, k])
            message = f"{ids[k]} is built in stage {name}, before its first year"
            found.append(Violation("first_year", (name, ids[k]), amount, message))
    replacing = circuits.replacing[total[circuits.replacing] > 0]
    for old in np.flatnonzero(np.bincount(circuits.replaces[replacing]) > 1).tolist():
        rivals = [ids[k] for k in replacing[circuits.replaces[replacing] == old]]
        message = f"{' and '.join(rivals)} each replace {ids[old]}, so only one may be built"
        found.append(Violation("replaces", (ids[old], *rivals), len(rivals) - 1.0, message))
    return found + pin_violations(instance.pins, new.astype(np.float64))
