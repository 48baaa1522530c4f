"""A page of sections as HTML."""

import base64
import hashlib
import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from gridwright.problems.display import Chart, Section, format_value
from gridwright.report import charts
from gridwright.tables import Cell, Rows

if TYPE_CHECKING:
    import jinja2

MAX_ROWS = 2000
"""A longer table is cut in the page, with a line that says so."""
_SCRIPT = (Path(__file__).parent / "zoom.js").read_text(encoding="utf-8")
_SCRIPT_HASH = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
CONTENT_SECURITY_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; "
    f"script-src 'sha256-{_SCRIPT_HASH}'"
)
"""All that a page needs: its own styles, images and one script."""


@dataclass(frozen=True)
class Link:
    title: str
    href: str
    text: str


@dataclass(frozen=True)
class Page:
    """A page opens with `answer` and `lead` in a banner, then the lists and labelled `figures`."""

    title: str
    lead: str = ""
    tone: Literal["good", "fair", "bad"] = "fair"
    figures: Sequence[tuple[str, str]] = ()
    sections: Sequence[Section] = ()
    links: Sequence[Link] = ()
    subtitle: str = ""
    answer: str = ""
    warnings: Sequence[str] = ()
    """Doubts about the input. With any, the banner is amber unless the tone is bad."""
    caveats: Sequence[str] = ()
    """What a reader must know before acting."""
    changes: Sequence[str] = ()
    """How this run's input differs from the instance."""


def render(page: Page) -> str:
    return _template("page").render(
        page=page, max_rows=MAX_ROWS, script=_SCRIPT, policy=CONTENT_SECURITY_POLICY
    )


def render_fragment(page: Page) -> str:
    """The top of a page and its tables, to stand within another page, such as a notebook."""
    return _template("fragment").render(page=page, max_rows=20)


def preload() -> None:
    """Import what writing a result needs, for a caller that has time to spare."""
    for module in ("matplotlib.figure", "matplotlib.backends.backend_svg", "xlsxwriter"):
        importlib.import_module(module)
    _template("page")
    _template("parts")


def format_cell(value: Cell, heading: str) -> str:
    """A value as a table shows it. A year takes no thousands separator."""
    return str(value) if is_year(value, heading) else format_value(value)


def is_year(value: Cell, heading: str) -> bool:
    is_in_range = isinstance(value, int) and 1900 <= value <= 2200
    return is_in_range and not {"year", "stage"}.isdisjoint(
        heading.lower().replace("_", " ").split()
    )


@cache
def _template(name: str) -> "jinja2.Template":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gridwright.report", "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.tests["chart"] = lambda part: isinstance(part, Chart)
    environment.filters |= {
        "draw": charts.draw,
        "cell": format_cell,
        "numeric_columns": _numeric_columns,
    }
    return environment.get_template(f"{name}.html.j2")


def _numeric_columns(table: Rows) -> list[bool]:
    return [
        any(isinstance(row[index], int | float) for row in table.rows[:50])
        for index in range(len(table.header))
    ]
