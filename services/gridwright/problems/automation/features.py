"""The optional features of an instance, which an algorithm must declare."""

import math

from gridwright.problems.automation.devices import FUSE, SWITCH
from gridwright.problems.automation.instance import Instance
from gridwright.problems.changes.pins import PINS

SWITCH_ZONES, SWITCH_CANDIDATES = "switch_zones", "switch_candidates"
FUSES = "fuses"
BUDGET = "budget"
TARGET = "target"
LABELS = {
    PINS: "Candidates that the plan must buy, or must not",
    SWITCH_ZONES: "Joints, or section ends that have no switch",
    SWITCH_CANDIDATES: "Manual switches that may be bought",
    FUSES: "Installed fuses",
    BUDGET: "A limit on the cost of the whole plan",
    TARGET: "A limit on SAIDI, or on the customer minutes lost",
}


def features(instance: Instance) -> dict[str, str]:
    network = instance.network
    installed = instance.equipment()
    has_all_switches = (installed.opens_at_top & installed.opens_at_bottom).all()
    is_saidi = instance.settings.HasField("max_saidi_min")
    uses = {
        PINS: instance.pins and "the table pins",
        SWITCH_ZONES: (len(network.joints) and "the column joint")
        or (not has_all_switches and "the column switches"),
        SWITCH_CANDIDATES: any(device.kind == SWITCH for device in instance.candidates)
        and "section ends that may get a switch",
        FUSES: any(device.kind == FUSE for device in instance.installed) and "the table devices",
        BUDGET: math.fsum(instance.candidates.values()) > instance.max_cost_eur
        and "the setting budget_eur",
        TARGET: instance.target_cml < math.inf
        and f"the setting {'max_saidi_min' if is_saidi else 'max_cml_per_year'}",
    }
    return {name: str(where) for name, where in uses.items() if where}
