"""The elements that OpenDSS makes of a deck."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridwright.problems.automation.importers.opendss import deck as decks
from gridwright.problems.automation.importers.opendss.deck import Deck
from gridwright.problems.exchange import child
from gridwright.problems.exchange.files import refusal
from gridwright.tables.findings import quote

_MAX_ERROR_LENGTH = 300


@dataclass(frozen=True)
class Part:
    """An element of the circuit. `cells` has its properties, in lower case."""

    cells: dict[str, Any]

    @property
    def id(self) -> str:
        """Such as line.a."""
        return str(self.cells["id"])

    @property
    def kind(self) -> str:
        return self.id.partition(".")[0]

    @property
    def name(self) -> str:
        return self.id.partition(".")[2]

    @property
    def buses(self) -> list[str]:
        """That of each terminal, without its nodes."""
        return [bus.partition(".")[0].lower() for bus in self.cells["buses"]]

    @property
    def is_enabled(self) -> bool:
        return bool(self.cells["enabled"])

    def number(self, name: str) -> float:
        return [*self.numbers(name), math.nan][0]

    def numbers(self, name: str) -> list[float]:
        return [float(w) for w in words(self.cells[name]) if re.fullmatch(r"[-+]?[\d.]+(e\S+)?", w)]


@dataclass(frozen=True)
class Circuit:
    deck: Deck
    parts: dict[str, Part]
    code_units: dict[str, str]
    """The unit of length of each line code."""
    geometry_wires: dict[str, str]
    cables: frozenset[str]
    """The names of the types of cable."""

    def of_kind(self, *kinds: str) -> list[Part]:
        return [part for part in self.parts.values() if part.kind in kinds]


def words(array: str) -> list[str]:
    return re.findall(r"""[^\s,\[\]()"']+""", array)


def run(path: Path, deck: Deck, further: Sequence[str] = ()) -> Circuit:
    """The circuit of a deck, after any further commands of our own."""
    texts = [command.text for command in deck.commands]
    script = Path(__file__).with_name("engine_script.py")
    answer = child.ask(script, [*texts, *further], path, "OpenDSS")
    for word, places in deck.skipped.items():
        if not any(verb.startswith(word) for verb in answer["verbs"]):
            raise decks.refusal(places[0], f"{quote(word)} is no command of OpenDSS")
    if "error" in answer:
        cause = "OpenDSS refuses it: " + " ".join(answer["error"].split())[:_MAX_ERROR_LENGTH]
        if answer["index"] < len(texts):
            raise decks.refusal(deck.commands[answer["index"]], cause)
        raise refusal(path, f"the plan cannot be added, since {cause}")
    if not answer["elements"]:
        raise refusal(path, "it defines no circuit; give the master file, which has New Circuit")
    parts = {cells["id"]: Part(cells) for cells in answer["elements"]}
    cables = frozenset([*answer["cndata"], *answer["tsdata"]])
    return Circuit(deck, parts, answer["linecode"], answer["linegeometry"], cables)
