"""A script that runs the commands of `deck` in OpenDSS, in a process that they may crash.

Given the commands, it prints the circuit's elements, or the first error.
"""

import contextlib
import json
import sys
from typing import Any

_MAX_MEMORY_BYTES = 8 * 2**30
_DEFINED_AGAIN = 266
"""The number of a message that is only a warning in EPRI's OpenDSS."""
_PROTECTION = ("monitoredobj", "monitoredterm", "switchedobj", "switchedterm", "state")
_WINDINGS = ("kvs", "kvas")
_PROPERTIES = {
    "vsource": ("basekv",),
    "line": (
        *("length", "units", "linecode", "geometry", "wires", "linetype", "switch"),
        *("normamps", "faultrate", "pctperm", "repair"),
    ),
    "transformer": _WINDINGS,
    "autotrans": _WINDINGS,
    "load": ("kw", "kvar", "numcust", "yearly", "daily", "duty"),
    "fuse": _PROTECTION,
    "recloser": _PROTECTION,
    "relay": _PROTECTION,
    "swtcontrol": ("switchedobj", "switchedterm", "state", "action"),
}
_LIBRARIES = {"linecode": "units", "linegeometry": "wires", "cndata": "", "tsdata": ""}


def run(commands: list[str]) -> dict[str, Any]:
    from dss import DSS, DSSException

    DSS.AllowChangeDir = DSS.AllowDOScmd = DSS.AllowEditor = DSS.AllowForms = False
    _limit_this_process()
    executive = DSS.Executive
    verbs = [executive.Command(at).lower() for at in range(1, executive.NumCommands + 1)]
    for index, command in enumerate(commands):
        try:
            DSS.Text.Command = command
        except DSSException as error:
            if error.args[0] != _DEFINED_AGAIN:
                return {"verbs": verbs, "error": error.args[1], "index": index}
    if not DSS.NumCircuits:
        return {"verbs": verbs, "elements": []}
    circuit = DSS.ActiveCircuit
    elements = [_element(circuit, name) for name in circuit.AllElementNames]
    return {"verbs": verbs, "elements": elements} | {k: _library(circuit, k) for k in _LIBRARIES}


def _limit_this_process() -> None:
    """A second guard, beside the choice of commands."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (_MAX_MEMORY_BYTES, _MAX_MEMORY_BYTES))


def _element(circuit: Any, name: str) -> dict[str, Any]:
    circuit.SetActiveElement(name)
    element = circuit.ActiveCktElement
    kind = name.partition(".")[0].lower()
    phases = range(1, element.NumPhases + 1)
    terminals = range(1, element.NumTerminals + 1)
    return {
        "id": name.lower(),
        "enabled": element.Enabled,
        "buses": list(element.BusNames),
        "phases": len(phases),
        "open": [all(element.IsOpen(at, phase) for phase in phases) for at in terminals],
    } | {key: element.Properties(key).Val.lower() for key in _PROPERTIES.get(kind, ())}


def _library(circuit: Any, kind: str) -> dict[str, str]:
    """One property of each code, geometry or cable type."""
    circuit.SetActiveClass(kind)
    found = {}
    for name in circuit.ActiveClass.AllNames if circuit.ActiveClass.Count else ():
        circuit.ActiveClass.Name = name
        key = _LIBRARIES[kind]
        found[name.lower()] = circuit.ActiveDSSElement.Properties(key).Val.lower() if key else ""
    return found


if __name__ == "__main__":
    print("\n" + json.dumps(run(json.load(sys.stdin))))
