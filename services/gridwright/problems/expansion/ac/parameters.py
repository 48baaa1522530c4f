"""What a user may ask of the AC study, and the names of what it gives."""

from dataclasses import dataclass

from gridwright.problems.expansion.instance import Instance
from gridwright.problems.parameters import parameter
from gridwright.tables import InputError

TABLES = ("ac_states", "ac_violations", "ac_dispatch", "ac_voltages", "ac_flows", "compensation")
METRIC_LABELS = {
    "ac_violated_states": "States violated in AC",
    "ac_unsolved_states": "Of those, states that did not converge",
    "ac_unstudied_states": "States not studied in AC",
    "ac_new_violations": "AC violations that the plan causes",
    "max_loading": "Highest loading in AC (share of rating)",
    "min_voltage_pu": "Lowest voltage (pu)",
    "max_voltage_pu": "Highest voltage (pu)",
    "losses_mw": "Highest losses with no outage (MW)",
    "capacitor_mvar": "New capacitors (Mvar)",
    "reactor_mvar": "New reactors (Mvar)",
    "rounds": "Rounds of repair",
    "extra_cost": "Investment added by repair",
}


@dataclass(frozen=True)
class StudyParameters:
    level: str = parameter(
        "correct",
        "How far to go: the power flow alone, correct it by operators' actions, compensate with "
        "new capacitors and reactors, or repair the plan with other circuits.",
        choices=("flow", "correct", "compensate", "repair"),
    )
    rounds: int = parameter(4, "The most rounds of repair.", min=1, max=100)
    solve_seconds: float = parameter(
        10.0, "The time limit of each round's search for a plan.", min=0.1, max=86_400
    )
    max_rows: int = parameter(
        500_000,
        "If all voltages and flows together would take more rows, only those of the intact "
        "states and each bus's and circuit's worst are kept.",
        min=0,
    )


def has_ac_data(instance: Instance) -> bool:
    return instance.ac is not None and instance.ac.can_hold_voltage


def require_ac_data(instance: Instance) -> None:
    if not has_ac_data(instance):
        raise InputError(
            "generators: the AC study needs a unit that can hold a voltage, but none has a "
            "reactive range; give min_mvar and max_mvar, with load_mvar in buses, and "
            "resistance_pu and charging_pu in circuits"
        )
