"""Adds objects to the XML files of a CGMES zip.

A model that pypowsybl saves has lost all that it does not read, so the files are added to instead.
"""

import math
import re
from collections.abc import Mapping
from xml.sax.saxutils import escape

from gridwright.problems.exchange.files import read_bytes
from gridwright.problems.expansion.exporters.works import Addition, Works
from gridwright.problems.expansion.importers import cgmes
from gridwright.problems.expansion.importers.cim_objects import (
    Description,
    Member,
    Objects,
    plain_id,
    with_ids,
)
from gridwright.problems.expansion.importers.network import Bus, three_phase_mva

_OF_EQUIPMENT = "Terminal.ConductingEquipment"
_PARTS = (
    _OF_EQUIPMENT,
    "PowerTransformerEnd.PowerTransformer",
    "RatioTapChanger.TransformerEnd",
    "PhaseTapChanger.TransformerEnd",
    "SvTapStep.TapChanger",
    "OperationalLimitSet.Terminal",
    "OperationalLimitSet.Equipment",
    "OperationalLimit.OperationalLimitSet",
)
"""The properties by which a part names the object that it belongs to."""
_NODES = ("Terminal.ConnectivityNode", "Terminal.TopologicalNode")
_UNIQUE_CODES = re.compile(r"\s*<(\w+:IdentifiedObject\.(?:energyIdentCodeEic|shortName))>.*?</\1>")


def write(works: Works) -> bytes:
    works.refuse_links("CGMES")
    objects = Objects(cgmes.xml_files(works.path))
    for addition in works.additions:
        for number in range(1, addition.count + 1):
            if addition.like:
                _copy(objects, addition.like.record.ids, number, works)
            else:
                _NewEquipment(objects, addition, works).add(number)
    for branch in works.removals.values():
        for terminal in (t for each in branch.record.ids for t in _terminals(objects, each)):
            for part in objects.by_id[terminal]:
                if part.value("connected"):
                    objects.replace(part, _with_value(part.text, "connected", "false"))
    return cgmes.with_files(read_bytes(works.path), objects.changed_files())


def _terminals(objects: Objects, equipment: str) -> list[str]:
    found = objects.referring(_OF_EQUIPMENT, equipment)
    return [terminal.id for terminal in sorted(found, key=lambda t: t.value("sequenceNumber"))]


def _with_value(text: str, name: str, value: str) -> str:
    return re.sub(rf"(<\w+:\w+\.{name}>)[^<]*", lambda found: found[1] + value, text)


def _copy(objects: Objects, equipment: tuple[str, ...], number: int, works: Works) -> None:
    """Copy a line or transformer with all its parts, between the same nodes."""
    copied = list(equipment)
    for whole in copied:
        parts = (part.id for name in _PARTS for part in objects.referring(name, whole))
        copied += [part for part in dict.fromkeys(parts) if part not in copied]
    border = []
    if len(equipment) == 2:
        # A tie line gets a border node of its own, since each may have only two lines.
        first, second = (_nodes(objects, half) for half in equipment)
        shared = first & second
        within = (objects.referring("ConnectivityNode.TopologicalNode", node) for node in shared)
        border = sorted(shared.union(node.id for found in within for node in found))
        points = (objects.referring("BoundaryPoint.ConnectivityNode", node) for node in border)
        copied += [*border, *(point.id for found in points for point in found)]
        works.warnings.append(
            "a new tie line has a new node in the boundary set, which others must know"
        )
    new_ids = {old: objects.new_id(old) for old in copied}
    for old in copied:
        for part in objects.by_id[old]:
            text = _UNIQUE_CODES.sub("", with_ids(part.text, new_ids))
            if old in (*equipment, *border):
                text = _with_value(text, "name", f"{part.value('name')} new {number}")
            objects.add(part.member, text)


def _nodes(objects: Objects, equipment: str) -> set[str]:
    parts = (
        part for terminal in _terminals(objects, equipment) for part in objects.by_id[terminal]
    )
    return {plain_id(part.references[n]) for part in parts for n in _NODES if n in part.references}


class _NewEquipment:
    """A line or transformer that is like none in the model."""

    def __init__(self, objects: Objects, addition: Addition, works: Works) -> None:
        self._objects = objects
        self._addition = addition
        self._works = works
        if addition.circuit.shift_deg:
            raise works.refusal(
                addition.circuit, "a new phase shifter in CGMES needs data on its taps"
            )
        self._neighbours = [self._terminal_at(bus) for bus in addition.ends]
        members = {terminal.member for terminal in self._neighbours}
        if len(members) > 1:
            cause = "it joins two operators' models, which needs a new point in the boundary set"
            raise works.refusal(addition.circuit, cause)
        self._member: Member = members.pop()

    def add(self, number: int) -> None:
        addition, circuit = self._addition, self._addition.circuit
        start, end = addition.ends
        name = f"{circuit.name or circuit.id} new {number}"
        base_ohm = (start.kv * circuit.tap) ** 2 / self._works.network.base_mva
        r, x = circuit.resistance_pu * base_ohm, addition.series_reactance_pu * base_ohm
        b = circuit.charging_pu / base_ohm
        if addition.is_transformer:
            equipment = self._new("PowerTransformer", name, {})
        else:
            figures = {"r": r, "x": x, "bch": b, "gch": 0.0}
            values = {f"ACLineSegment.{key}": value for key, value in figures.items()}
            voltage = self._base_voltage("ConductingEquipment", start)
            equipment = self._new("ACLineSegment", name, {**values, **voltage})
        for side, bus in enumerate(addition.ends, 1):
            terminal = self._new_terminal(equipment, side, name)
            self._new_limit(terminal, bus, name)
            if addition.is_transformer:
                # The whole impedance stands at the first end.
                figures = {"r": r, "x": x, "b": b, "ratedU": start.kv * circuit.tap}
                if side == 2:
                    figures = {"r": 0.0, "x": 0.0, "b": 0.0, "ratedU": end.kv}
                values = {f"PowerTransformerEnd.{key}": value for key, value in figures.items()}
                links = {
                    "PowerTransformerEnd.PowerTransformer": f"#_{equipment}",
                    "TransformerEnd.Terminal": f"#_{terminal}",
                    **self._base_voltage("TransformerEnd", bus),
                }
                self._new(
                    "PowerTransformerEnd",
                    name,
                    {"TransformerEnd.endNumber": side, **values, **links},
                )

    def _terminal_at(self, bus: Bus) -> Description:
        """A terminal at this bus, whose node the new one shares."""
        element, side = bus.record or ("", 0)
        terminals = _terminals(self._objects, element)[max(side - 1, 0) :]
        terminals += [t.id for t in self._objects.referring("Terminal.TopologicalNode", bus.id)]
        for part in self._objects.by_id[terminals[0]] if terminals else ():
            if _OF_EQUIPMENT in part.references:
                return part
        raise self._works.refusal(self._addition.circuit, f"{bus.place} has no terminal yet")

    def _new_terminal(self, equipment: str, side: int, name: str) -> str:
        neighbour = self._neighbours[side - 1]
        terminal = self._objects.new_id(f"{equipment} {side}")
        values: dict[str, float | str] = {
            "ACDCTerminal.sequenceNumber": side,
            _OF_EQUIPMENT: f"#_{equipment}",
        }
        values |= {key: node for key, node in neighbour.references.items() if key in _NODES}
        self._new("Terminal", name, values, terminal)
        for part in self._objects.by_id[neighbour.id]:
            if part is not neighbour:
                text = re.sub(r'(:about=["\'])[^"\']*', rf"\g<1>#_{terminal}", part.text)
                self._objects.add(part.member, _with_value(text, "connected", "true"))
        return terminal

    def _new_limit(self, terminal: str, bus: Bus, name: str) -> None:
        if not (mva := self._addition.ratings_mva[0]):
            return
        types = self._objects.of_kind("OperationalLimitType")
        permanent = (t for t in types if t.member == self._member and 'Kind.patl"' in t.text)
        kind = next((t.written_id for t in permanent), "")
        kind = kind or "#_" + self._new("OperationalLimitType", "PATL", {})
        limits = self._new(
            "OperationalLimitSet", name, {"OperationalLimitSet.Terminal": f"#_{terminal}"}
        )
        column = "normalValue" if self._objects.is_version_3(self._member) else "value"
        values: dict[str, float | str] = {
            f"CurrentLimit.{column}": mva / three_phase_mva(bus.kv, 1),
            "OperationalLimit.OperationalLimitSet": f"#_{limits}",
            "OperationalLimit.OperationalLimitType": kind,
        }
        self._new("CurrentLimit", "PATL", values)

    def _base_voltage(self, owner: str, bus: Bus) -> dict[str, str]:
        for found in self._objects.of_kind("BaseVoltage"):
            if math.isclose(float(found.value("nominalVoltage") or 0), bus.kv):
                return {f"{owner}.BaseVoltage": found.written_id}
        return {}

    def _new(
        self, kind: str, name: str, values: Mapping[str, float | str], given_id: str = ""
    ) -> str:
        """Add an object to the equipment profile. A value that is text names another object."""
        new_id = given_id or self._objects.new_id(f"{kind} {name}")
        texts = {"name": escape(name).encode("ascii", "xmlcharrefreplace").decode()}
        if self._objects.is_version_3(self._member):
            texts["mRID"] = new_id
        lines = [
            f"<cim:IdentifiedObject.{k}>{v}</cim:IdentifiedObject.{k}>" for k, v in texts.items()
        ]
        for key, value in values.items():
            if isinstance(value, str):
                lines.append(f'<cim:{key} rdf:resource="{escape(value)}"/>')
            else:
                lines.append(f"<cim:{key}>{value:.10g}</cim:{key}>")
        body = "".join(f"    {line}\n" for line in lines)
        self._objects.add(self._member, f'<cim:{kind} rdf:ID="_{new_id}">\n{body}  </cim:{kind}>')
        return new_id
