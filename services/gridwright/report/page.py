"""A page of sections as HTML."""

import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, Literal

from gridwright.problems.display import GREY, PALETTE, Chart, Section, format_value
from gridwright.tables import Cell, Rows

if TYPE_CHECKING:
    import jinja2

MAX_ROWS = 2000
"""A longer table is cut in the page, with a line that says so."""
_WIDTH_INCHES = 9.5


@dataclass(frozen=True)
class Link:
    title: str
    href: str
    text: str


@dataclass(frozen=True)
class Page:
    """`figures` are the labelled values that open the page, and `lead` the sentence above them."""

    title: str
    lead: str = ""
    tone: Literal["good", "fair", "bad"] = "fair"
    figures: Sequence[tuple[str, str]] = ()
    sections: Sequence[Section] = ()
    links: Sequence[Link] = ()


def render(page: Page) -> str:
    return _template().render(page=page, most_rows=MAX_ROWS)


@cache
def _template() -> "jinja2.Template":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gridwright.report", "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.tests["chart"] = lambda part: isinstance(part, Chart)
    environment.filters |= {"svg": _svg, "cell": _cell, "numeric_columns": _numeric_columns}
    return environment.get_template("page.html.j2")


def _cell(value: Cell, heading: str) -> str:
    """A year takes no thousands separator."""
    return (
        str(value) if isinstance(value, int) and _is_year(value, heading) else format_value(value)
    )


def _is_year(value: int, heading: str) -> bool:
    return 1900 <= value <= 2200 and "year" in heading.lower().replace("_", " ").split()


def _numeric_columns(table: Rows) -> list[bool]:
    return [
        any(isinstance(row[index], int | float) for row in table.rows[:50])
        for index in range(len(table.header))
    ]


def _svg(chart: Chart) -> str:
    import matplotlib as mpl
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    style: Any = {
        "axes.prop_cycle": cycler("color", PALETTE),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.edgecolor": GREY,
        "font.size": 9.5,
        "legend.frameon": False,
        "svg.fonttype": "none",
        "svg.hashsalt": chart.alt,  # Keeps the ids of two charts in one page apart.
        "text.parse_math": False,  # An id with dollar signs is text.
    }
    buffer = io.StringIO()
    with mpl.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text.
        figure = Figure(figsize=(_WIDTH_INCHES, chart.height_inches), layout="constrained")
        chart.draw(figure)
        blank = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(buffer, format="svg", dpi=150, metadata=blank)
    text = buffer.getvalue()
    return text[text.index("<svg") :]
