"""A plan's devices as an OpenDSS file, to `redirect` to after the deck that was imported."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path

from gridwright.problems.automation import importers
from gridwright.problems.automation.devices import BREAKER, GUARD, SMART, SWITCH, Device
from gridwright.problems.automation.importers.opendss import circuit as circuits
from gridwright.problems.automation.importers.opendss.circuit import Circuit, Part
from gridwright.problems.automation.importers.opendss.deck import read_deck
from gridwright.problems.automation.importers.opendss.reading import branch_name
from gridwright.problems.automation.network import Network
from gridwright.problems.exchange.files import refusal
from gridwright.problems.exchange.formats import Exported, ExportRequest, accept_differences
from gridwright.problems.wording import counted
from gridwright.tables import Findings, InputError
from gridwright.v1.automation_pb2 import AutomationInstance

_NEVER_TRIPS = "PhaseTrip=1e6 GroundTrip=1e6"
_ELEMENTS = {
    BREAKER: ("Recloser", "breaker", f"MonitoredObj={{0}} MonitoredTerm={{1}} {_NEVER_TRIPS}"),
    SWITCH: ("SwtControl", "switch", "SwitchedObj={0} SwitchedTerm={1}"),
    SMART: ("Monitor", "smart_substation", "Element={0} Terminal={1}"),
    GUARD: ("Monitor", "cable_guard", "Element={0} Terminal={1}"),
}
"""For each kind of device: its class, the start of its name, and its properties."""
_HEADER = """\
! The new devices of a Gridwright plan. Redirect to this file after {deck}.
! A breaker is a recloser that never trips, until you give it its settings.
! OpenDSS has no smart substation and no cable guard, so a monitor marks each one.
"""


def export_file(
    network: Network, devices: Sequence[Device], request: ExportRequest, findings: Findings
) -> Exported:
    path = request.into
    if request.stage is not None:
        raise InputError("this problem has no stages, so leave out --stage")
    if importers.format_of(path) is not importers.OPENDSS:
        raise refusal(path, "a plan can be added only to an OpenDSS deck, and this is none")
    deck = read_deck(path)
    findings.add_inputs(deck.files)
    circuit = circuits.run(path, deck)
    prefix = _prefix(path, network)
    differences = list(_differences(request.given, circuit, prefix))
    for warning in accept_differences(path, differences, is_allowed=request.allows_differences):
        findings.warn(warning, path.name)

    own = [device for device in devices if network.node_ids[device.node].startswith(prefix)]
    writer = _Writer(path, circuit, network, prefix)
    lines = [line for device in own for line in writer.lines(device)]
    after = circuits.run(path, deck, [line for line in lines if line.startswith("New")])
    kept = {name: part for name, part in after.parts.items() if name not in writer.new_ids}
    if kept != circuit.parts or not writer.new_ids <= after.parts.keys():
        raise refusal(path, "OpenDSS does not read the new devices back, so nothing is written")
    text = _HEADER.format(deck=_one_line(path.name)) + "".join(f"{line}\n" for line in lines)
    return Exported(text.encode(), counted(len(own), "new device"))


def _prefix(path: Path, network: Network) -> str:
    """In an instance of several files, the ids of each start with its name."""
    prefix = f"{path.resolve().stem}/"
    return prefix if any(node.startswith(prefix) for node in network.node_ids) else ""


def _branches(circuit: Circuit) -> dict[str, Part]:
    return {branch_name(part): part for part in circuit.parts.values() if len(set(part.buses)) > 1}


def _part(branches: dict[str, Part], section: str) -> Part | None:
    """A transformer of three windings is two sections, which are numbered."""
    return branches.get(section) or branches.get(re.sub(r"(?<=\.)(.+)-\d$", r"\1", section))


def _differences(message: AutomationInstance, circuit: Circuit, prefix: str) -> Iterator[str]:
    branches = _branches(circuit)
    corridors = set()
    for row in message.sections:
        if row.section.startswith(prefix):
            name, *ends = (
                i.removeprefix(prefix) for i in (row.section, row.from_node, row.to_node)
            )
            corridors.add(frozenset(ends))
            if not (part := _part(branches, name)):
                yield f"the deck has no line {name}"
            elif not set(ends) <= set(part.buses):
                yield f"line {name} has other ends"
    fed = {row.node.removeprefix(prefix) for row in message.nodes if not row.source}
    for name, part in branches.items():
        conducts = part.kind == "line" and part.is_enabled and not any(part.cells["open"])
        if conducts and fed.issuperset(part.buses) and frozenset(part.buses) not in corridors:
            yield f"the instance has no section {name}"


class _Writer:
    def __init__(self, path: Path, circuit: Circuit, network: Network, prefix: str) -> None:
        self.new_ids: set[str] = set()
        self._path = path
        self._network = network
        self._prefix = prefix
        self._branches = _branches(circuit)
        unread = circuit.deck.unread.items()
        self._used = {
            *circuit.parts,
            *(f"{kind}.{name}" for kind, names in unread for name in names),
        }
        self._banks: dict[frozenset[str], list[Part]] = defaultdict(list)
        for part in self._branches.values():
            if part.is_enabled and not any(part.cells["open"]):
                self._banks[frozenset(part.buses)].append(part)

    def lines(self, device: Device) -> Iterator[str]:
        network = self._network
        label = _one_line(device.label(network))
        node = network.node_ids[device.node].removeprefix(self._prefix)
        section = device.lower
        if device.kind == GUARD:
            span = network.span(device.node, device.lower)
            section = next(each for each in span if network.top[each] == device.node)
        part = _part(self._branches, network.section_ids[section].removeprefix(self._prefix))
        if part is None or node not in part.buses:
            raise refusal(self._path, f"the deck has no place for the {label}")
        kind, start, properties = _ELEMENTS[device.kind]
        bank = self._banks[frozenset(part.buses)]
        yield f"\n! {label}"
        # Each phase of a bank of single-phase elements must open.
        for element in bank if device.kind in (BREAKER, SWITCH) and part in bank else [part]:
            names = (f"{kind}.new_{start}_{number}" for number in count(1))
            name = next(name for name in names if name.lower() not in self._used)
            self._used.add(name.lower())
            self.new_ids.add(name.lower())
            target = element.id if re.fullmatch(r"[\w.-]+", element.id) else f'"{element.id}"'
            yield f"New {name} {properties.format(target, element.buses.index(node) + 1)}"


def _one_line(text: str) -> str:
    return "".join(filter(str.isprintable, text))
