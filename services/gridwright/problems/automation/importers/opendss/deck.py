"""The commands of an OpenDSS deck that define its circuit.

A deck is a script, which can write files, load libraries and start programs. So it is never run as
it is. It is parsed here, and OpenDSS gets commands that are built anew from its words: only those
that set the properties of elements that can do none of these things. OpenDSS opens no file.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from gridwright.problems.exchange.files import Text, is_allowed
from gridwright.tables import Finding, InputError
from gridwright.tables.findings import quote
from gridwright.tables.sources.grid import MAX_FILE_BYTES

PROTECTION = ("fuse", "recloser", "relay")
_RUN = {
    *("circuit", "vsource", "line", "transformer", "autotrans", "reactor", "capacitor", "load"),
    *("linecode", "linegeometry", "linespacing", "wiredata", "cndata", "tsdata", "xfmrcode"),
    *PROTECTION,
    "swtcontrol",
}
_NAME_ONLY = {"loadshape", "growthshape", "spectrum", "tcc_curve", "xycurve"}
"""Elements refer to these, so they are made, but without their properties, which may name files."""
_VERBS = (
    *("new", "edit", "more", "select", "enable", "disable", "compile", "set", "open", "close"),
    *("redirect", "clear", "clearall", "batchedit", "cd", "var"),
)
_LOAD_OPTIONS = ("allocationfactors", "cfactors")
"""The options of `Set` that change the kW of loads."""
_SHORT_VERBS = {"~": "more", "m": "more", "n": "new", "e": "edit"}
_MIN_ABBREVIATION = 3
_MAX_DEPTH = 32
_MAX_FILES = 10_000
_CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_VALUE = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:(?!//)[^\s,=!])+"""
_WORD = re.compile(
    rf"(?P<comment>!|//)|(?:(?P<name>[\w%.@-]+|[^\s,=!\"'(\[{{]+)\s*=\s*)?(?P<value>{_VALUE})"
)
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")


class Word(NamedTuple):
    """A parameter: its name if it has one, its value, and the quote or bracket that opens that."""

    name: str
    value: str
    opening: str = ""

    def __str__(self) -> str:
        value = f"{self.opening}{self.value}{_CLOSING.get(self.opening, '')}"
        return f"{self.name}={value}" if self.name else value


class Command(NamedTuple):
    text: str
    file: str
    line: int


@dataclass
class Deck:
    commands: list[Command] = field(default_factory=list)
    files: set[Path] = field(default_factory=set)
    skipped: dict[str, list[Command]] = field(default_factory=lambda: defaultdict(list))
    """The commands that are not run, by their first word."""
    unread: dict[str, dict[str, dict[str, str]]] = field(default_factory=lambda: defaultdict(dict))
    """The named properties of the elements that are not made, by class and name."""
    options: dict[str, str] = field(default_factory=dict)
    shapes_in_kw: set[str] = field(default_factory=set)
    """The load shapes with UseActual, whose peak OpenDSS takes for a load's kW."""


def refusal(place: Command, message: str) -> InputError:
    return InputError([Finding(f"line {place.line}: {message}", place.file)])


def read_deck(path: Path) -> Deck:
    reader = _Reader(path.parent)
    reader.read(path)
    return reader.deck


class _Reader:
    def __init__(self, folder: Path) -> None:
        self.deck = Deck()
        self._folder = folder
        self._open_files: list[Path] = []
        self._files_read = 0
        self._characters_read = 0
        self._variables: dict[str, Word] = {}
        self._active = "", ""
        self._place = Command("", "", 0)

    def read(self, path: Path) -> None:
        text = Text.read(path).content
        self._files_read += 1
        self._characters_read += len(text)
        if self._files_read > _MAX_FILES or self._characters_read > MAX_FILE_BYTES:
            limits = f"{_MAX_FILES:,} files and {MAX_FILE_BYTES >> 20} MB"
            raise refusal(self._place, f"the deck is too large; the limits are {limits} in all")
        self.deck.files.add(path.resolve())
        self._open_files.append(path.resolve())
        self._folder = path.parent
        is_comment = False
        for number, line in enumerate(_CONTROL.sub(" ", text).split("\n"), 1):
            if is_comment or line.lstrip().startswith("/*"):
                is_comment = "*/" not in line
            elif words := list(self._words(line)):
                self._place = Command("", path.name, number)
                self._obey(words)
        self._open_files.pop()

    def _words(self, line: str) -> Iterator[Word]:
        for found in _WORD.finditer(re.sub(r"^\s*~", "~ ", line)):
            if found["comment"]:
                return
            name, value = (found["name"] or "").lower(), found["value"]
            variable, dot, rest = value.partition(".")
            if value[0] in _CLOSING:
                yield Word(name, value[1:].removesuffix(_CLOSING[value[0]]), value[0])
            elif known := self._variables.get(variable.lower()):
                yield Word(name, known.value + dot + rest, known.opening)
            else:
                yield Word(name, value)

    def _obey(self, words: list[Word]) -> None:
        first, *rest = words
        if first.name:  # As in Line.a.length=2, or length=2 for the last element.
            element, _, name = first.name.rpartition(".")
            self._active = self._element(element) if element else self._active
            self._define("edit", [first._replace(name=name), *rest])
            return
        verb = _verb(first.value.lower())
        target = rest[0].value if rest else ""
        if verb in ("new", "edit", "select", "batchedit"):
            self._active = self._element(target)
            self._define(verb, [] if verb == "select" else rest[1:])
        elif verb == "more":
            self._define("edit", rest)
        elif verb in ("open", "close", "enable", "disable"):
            self._switch(verb, self._element(target), rest[1:])
        elif verb in ("redirect", "compile"):
            self._redirect(target, keeps_folder=verb == "redirect")
        elif verb in ("clear", "clearall"):
            self.deck.unread.clear()
            self._run("clear")
        elif verb == "set":
            self._set(rest)
        elif verb == "cd":
            self._folder = self._find(target)
        elif verb == "var":
            self._variables |= {word.name: word for word in rest if word.name.startswith("@")}
        else:
            self.deck.skipped[first.value.lower()].append(self._place)

    def _element(self, written: str) -> tuple[str, str]:
        kind, dot, name = written.lower().partition(".")
        if not dot:
            kind, name = self._active[0], kind
        if not kind or not name or '"' in name or "=" in name:
            raise refusal(self._place, f"found {quote(written)}; an element is named as in Line.a")
        return kind, name

    def _is_made(self, kind: str, name: str) -> bool:
        return kind in _RUN and name not in self.deck.unread.get(kind, ())

    def _define(self, verb: str, words: Sequence[Word]) -> None:
        kind, name = self._active
        if not kind:
            raise refusal(self._place, "it sets a property, but no element has been named")
        watched = (word.value.lower().partition(".") for word in words)
        watches_unread = kind in (*PROTECTION, "swtcontrol") and any(
            other in self.deck.unread.get(its_kind, ()) for its_kind, _, other in watched
        )
        if kind in _NAME_ONLY:
            if verb == "new":
                self._run(f'new "{kind}.{name}"')
            if any(w.name.startswith("use") and w.value.lower()[:1] in ("y", "t") for w in words):
                self.deck.shapes_in_kw.add(name)
        elif not self._is_made(kind, name) or watches_unread:
            if verb == "new" or name in self.deck.unread[kind]:
                properties = self.deck.unread[kind].setdefault(name, {})
                properties |= {word.name: word.value for word in words}
        elif verb != "select":
            # Only a relay has debugtrace, of these classes.
            kept = [
                w for w in words if not (w.name[:3] == "deb" and "debugtrace".startswith(w.name))
            ]
            target = "vsource.source" if kind == "circuit" and verb != "new" else f"{kind}.{name}"
            self._run(f'{verb} "{target}"', kept)

    def _switch(self, verb: str, element: tuple[str, str], words: Sequence[Word]) -> None:
        if self._is_made(*element):
            self._run(f'{verb} "{".".join(element)}"', words)

    def _set(self, words: Sequence[Word]) -> None:
        for word in words:
            self.deck.options[word.name] = word.value
            if word.name == "datapath":
                self._folder = self._find(word.value)
            elif len(word.name) >= _MIN_ABBREVIATION:
                for option in (name for name in _LOAD_OPTIONS if name.startswith(word.name)):
                    self._run("set", [word._replace(name=option)])

    def _run(self, start: str, words: Sequence[Word] = ()) -> None:
        for word in words:
            if "=" in word.value:
                message = f"{quote(str(word))} takes values from a file; write them in its place"
                raise refusal(self._place, message)
        text = " ".join([start, *map(str, words)])
        self.deck.commands.append(self._place._replace(text=text))

    def _redirect(self, written: str, *, keeps_folder: bool) -> None:
        path, folder = self._find(written), self._folder
        if not path.is_file() and not path.suffix:
            path = self._find(f"{written}.dss")
        if not path.is_file():
            raise refusal(self._place, f"there is no file {quote(written)}")
        if path.resolve() in self._open_files or len(self._open_files) >= _MAX_DEPTH:
            raise refusal(self._place, f"{quote(written)} is redirected to without end")
        self.read(path)
        if keeps_folder:
            self._folder = folder

    def _find(self, written: str) -> Path:
        """Decks come from Windows, where a name's case does not matter."""
        path = self._folder
        try:
            for part in Path(written.replace("\\", "/")).parts:
                folder, path = path, path / part
                if is_allowed(folder) and folder.is_dir() and not path.exists():
                    alike = (p for p in sorted(folder.iterdir()) if p.name.lower() == part.lower())
                    path = next(alike, path)
            if is_allowed(path):
                path.is_file()
                return path
        except (OSError, RuntimeError):
            raise refusal(self._place, f"{quote(written)} cannot be opened") from None
        raise refusal(self._place, f"{quote(written)} lies outside the upload")


def _verb(word: str) -> str:
    """The command that a word means or abbreviates, if it is one that is obeyed."""
    if word in _VERBS or len(word) < _MIN_ABBREVIATION:
        return _SHORT_VERBS.get(word, word)
    return next((verb for verb in _VERBS if verb.startswith(word)), word)
