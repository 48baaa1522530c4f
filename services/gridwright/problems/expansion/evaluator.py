"""The cost of a plan, and the load that it fails to serve."""

from collections.abc import Sequence

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.evaluation import Evaluation, Violation
from gridwright.problems.expansion.instance import INTACT, Instance, Plan, State, two_buses
from gridwright.problems.expansion.operation import operate
from gridwright.problems.expansion.screening import screen
from gridwright.problems.pins import pin_violations

_ROUNDING_MW = 1e-7


def evaluate(instance: Instance, plan: Plan) -> Evaluation:
    states = instance.states(plan.new)
    shed_mw = sheds(instance, plan.new, states)
    violated = _violated(instance, states, shed_mw)
    cost = instance.cost(plan.new)
    metrics = {
        "investment_cost": cost,
        "new_circuits": int(plan.new.sum()),
        "shed_mw": float(shed_mw.max()),
        "intact_shed_mw": float(shed_mw[[state.outage == INTACT for state in states]].max()),
        "states": len(states),
        "violated_states": len(violated),
    }
    violations = [shed_violation(instance, state, shed) for state, shed in violated]
    pinned = pin_violations(instance.pins, plan.new.astype(np.float64))
    return Evaluation(cost, metrics, violations + _overbuilt(instance, plan) + pinned)


def sheds(instance: Instance, new: Ints, states: Sequence[State]) -> Floats:
    """The least shed of each state, in MW."""
    shed_mw = screen(instance, new, states, np.inf)
    for index in np.flatnonzero(np.isnan(shed_mw)).tolist():
        shed_mw[index] = operate(instance, states[index], new).shed_mw
    return np.where(shed_mw < _ROUNDING_MW, 0.0, shed_mw)


def any_violated(instance: Instance, new: Ints, states: Sequence[State]) -> State | None:
    """One of these states that the circuits do not serve, found as quickly as may be, or None."""
    shed_mw = screen(instance, new, states, instance.shed_limit_mw)
    if (violated := shed_mw > instance.shed_limit_mw).any():
        return states[int(violated.argmax())]
    for index in np.flatnonzero(np.isnan(shed_mw)).tolist():
        if operate(instance, states[index], new).shed_mw > instance.shed_limit_mw:
            return states[index]
    return None


def violated_states(
    instance: Instance, new: Ints, among: Sequence[State] | None = None
) -> list[tuple[State, float]]:
    """The states that these circuits do not serve, each with its shed in MW, the worst first."""
    states = instance.states(new) if among is None else among
    return _violated(instance, states, sheds(instance, new, states))


def worst_state(instance: Instance, new: Ints) -> State | None:
    """The violated state that sheds most, or None if these circuits serve every state."""
    violated = violated_states(instance, new)
    return violated[0][0] if violated else None


def shed_violation(instance: Instance, state: State, shed_mw: float) -> Violation:
    subject: tuple[str, ...] = (instance.scenarios[state.scenario].name,)
    if state.outage != INTACT:
        subject += (instance.circuits.ids[state.outage],)
    amount = f"{shed_mw:,.2f}" if shed_mw >= 0.1 else f"{shed_mw:.2g}"
    return Violation("shed", subject, shed_mw, f"{instance.describe(state)} sheds {amount} MW")


def warm() -> None:
    """Compile the kernels, on a network of two buses."""
    instance = two_buses()
    screen(instance, instance.empty_plan().new, [State(0)], np.inf)


def _violated(
    instance: Instance, states: Sequence[State], shed_mw: Floats
) -> list[tuple[State, float]]:
    violated = np.flatnonzero(shed_mw > instance.shed_limit_mw)
    worst_first = violated[np.argsort(-shed_mw[violated].round(6), kind="stable")]
    return [(states[index], float(shed_mw[index])) for index in worst_first]


def _overbuilt(instance: Instance, plan: Plan) -> list[Violation]:
    ids, most = instance.circuits.ids, instance.circuits.max_new
    return [
        Violation(
            "max_new",
            (ids[row],),
            float(plan.new[row] - most[row]),
            f"{ids[row]} gets {plan.new[row]} new circuits, where at most {most[row]} are allowed",
        )
        for row in np.flatnonzero(plan.new > most).tolist()
    ]
