"""The cost of a plan, and the load that it fails to serve."""

from collections.abc import Sequence

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.evaluation import Evaluation, Violation
from gridwright.problems.expansion.instance import INTACT, Instance, Plan, State
from gridwright.problems.expansion.operation import operate


def evaluate(instance: Instance, plan: Plan) -> Evaluation:
    states = instance.states(plan.new)
    shed_mw = sheds(instance, plan.new, states)
    violated = np.flatnonzero(shed_mw > instance.shed_limit_mw)
    worst_first = violated[np.argsort(-shed_mw[violated].round(6), kind="stable")]
    cost = instance.cost(plan.new)
    metrics = {
        "investment_cost": cost,
        "new_circuits": int(plan.new.sum()),
        "shed_mw": float(shed_mw.max()),
        "intact_shed_mw": float(shed_mw[[state.outage == INTACT for state in states]].max()),
        "states": len(states),
        "violated_states": len(violated),
    }
    violations = [shed_violation(instance, states[i], float(shed_mw[i])) for i in worst_first]
    return Evaluation(cost, metrics, violations + _overbuilt(instance, plan))


def sheds(instance: Instance, new: Ints, states: Sequence[State]) -> Floats:
    """The least shed of each state, in MW."""
    return np.array([operate(instance, state, new).shed_mw for state in states])


def worst_state(instance: Instance, new: Ints) -> State | None:
    """The violated state that sheds most, or None if these circuits serve every state."""
    states = instance.states(new)
    shed_mw = sheds(instance, new, states)
    return states[shed_mw.argmax()] if shed_mw.max() > instance.shed_limit_mw else None


def shed_violation(instance: Instance, state: State, shed_mw: float) -> Violation:
    subject: tuple[str, ...] = (instance.scenarios[state.scenario].name,)
    if state.outage != INTACT:
        subject += (instance.circuits.ids[state.outage],)
    amount = f"{shed_mw:,.2f}" if shed_mw >= 0.1 else f"{shed_mw:.2g}"
    return Violation("shed", subject, shed_mw, f"{instance.describe(state)} sheds {amount} MW")


def _overbuilt(instance: Instance, plan: Plan) -> list[Violation]:
    ids, most = instance.circuits.ids, instance.circuits.max_new
    return [
        Violation(
            "max_new",
            (ids[row],),
            float(plan.new[row] - most[row]),
            f"{ids[row]} gets {plan.new[row]} new circuits, where at most {most[row]} are allowed",
        )
        for row in np.flatnonzero(plan.new > most)
    ]
