"""A chart as SVG, with the places of the shapes that it names."""

import io
import json
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gridwright.problems.display import GREY, PALETTE, Chart, named_shapes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH_INCHES, _POINTS_PER_INCH = 9.5, 72


@dataclass(frozen=True)
class Drawing:
    svg: str
    shapes: str
    """What `zoom.js` reads, as JSON; empty if the chart names nothing."""


def chart_svg(chart: Chart) -> str:
    """A chart as an `<svg>` element. Matplotlib's settings are global: use one thread only."""
    return draw(chart).svg


def draw(chart: Chart) -> Drawing:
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
        "path.simplify": not chart.zoom,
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
    return Drawing(text[text.index("<svg") :], _shapes(figure))


def _shapes(figure: "Figure") -> str:
    """In the units of the SVG, whose y runs downwards."""
    size, shapes = figure.get_size_inches() * _POINTS_PER_INCH, []
    for axes in figure.axes:
        named = [s for s in named_shapes(axes) if len(s.points) and np.isfinite(s.points).all()]
        if not named:
            continue
        to_share = axes.transData + figure.transFigure.inverted()
        shares = to_share.transform(np.concatenate([shape.points for shape in named]))
        numbers, end = (([0, 1] + shares * [1, -1]) * size).round(2).ravel().tolist(), 0
        for shape in named:
            start, end = end, end + shape.points.size
            shapes.append([shape.name, *numbers[start:end]])
    return json.dumps(shapes, ensure_ascii=False, separators=(",", ":")) if shapes else ""
