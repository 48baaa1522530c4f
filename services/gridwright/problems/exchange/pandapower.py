"""The tables that pandapower's `to_json` and `to_excel` write, read without that library."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from gridwright.problems.exchange.elements import Element, Source
from gridwright.problems.exchange.formats import Format, having
from gridwright.tables.sources.workbooks import Workbook

PANDAPOWER_JSON = Format("pandapower JSON", having(r"\A\s*\{", '"_object"'))
NEWER = "open it in a newer pandapower (2.0 or later) and save it again"
_Frame = tuple[Sequence[Any], Iterable[tuple[Any, Sequence[Any]]]]
"""A table's columns, and each row's index and cells."""


class Net:
    def __init__(self, source: Source, frame: Callable[[str], _Frame | None]) -> None:
        self._source = source
        self._frame = frame
        self.figures = Element(source, "the network", {})
        """Those that stand in no table, such as `f_hz`."""

    @classmethod
    def from_json(cls, content: Any, source: Source) -> "Net":
        def frame(name: str) -> _Frame | None:
            if name not in tables:
                return None
            split = unwrapped(tables[name])
            return split["columns"], zip(split["index"], split["data"], strict=True)

        try:
            tables = dict(unwrapped(content))
        except (KeyError, TypeError, ValueError):
            raise source.refusal(f"the network cannot be read; {NEWER}") from None
        net = cls(source, frame)
        net.figures = Element(source, "the network", tables)
        return net

    @classmethod
    def from_workbook(cls, book: Workbook, source: Source) -> "Net":
        def frame(name: str) -> _Frame | None:
            if name not in book.sheet_names:
                return None
            header, *rows = book.grid(name).rows or [[]]
            cells = ([None if cell == "" else cell for cell in row] for row in rows)
            return header[1:], ((row[0], row[1:]) for row in cells if row[0] is not None)

        return cls(source, frame)

    def table(self, name: str) -> dict[int, Element]:
        """A table's rows by index; none if the table is absent."""
        try:
            columns, rows = self._frame(name) or ((), ())
            return {
                int(index): Element(
                    self._source, f"{name} {int(index)}", dict(zip(columns, row, strict=True))
                )
                for index, row in rows
            }
        except (KeyError, TypeError, ValueError, OverflowError):
            raise self._source.refusal(f"table {name} cannot be read; {NEWER}") from None


def unwrapped(wrapper: Any) -> Any:
    """Some versions of pandapower write an object's content as JSON text."""
    content = wrapper["_object"]
    return json.loads(content) if isinstance(content, str) else content
