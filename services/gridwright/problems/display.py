"""The parts from which a problem makes its report, and the look that they share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridwright.problems.numerics.tolerances import NEAR_WHOLE
from gridwright.tables import Cell, Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = (
    "#1f5fa8",
    "#e08a00",
    "#1b8a6b",
    "#c43c2c",
    "#8a5fb0",
    "#8a939e",
)
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, GREY)


@dataclass(frozen=True)
class Chart:
    """A figure that `draw` fills only if a report is written. `alt` says what it shows."""

    alt: str
    draw: Callable[["Figure"], None]
    height_inches: float = 4.0
    zoom: bool = False
    """Whether the reader can zoom and pan. Lines, markers and text keep their size."""


@dataclass(frozen=True)
class NamedShape:
    """A point or a line through several, in data coordinates, and its name under the pointer."""

    points: NDArray[np.float64]
    name: str


_NAMED: "WeakKeyDictionary[Axes, list[NamedShape]]" = WeakKeyDictionary()


@dataclass(frozen=True)
class Section:
    """A titled part of a report: paragraphs, charts and tables, in order. All text is plain."""

    title: str
    parts: Sequence[str | Chart | Rows]
    collapsed: bool = False


def format_value(value: Cell) -> str:
    """A value for reading: thousands separated, and no more decimals than matter."""
    if value is None or value != value:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, str):
        return value
    if abs(value) >= 100_000 or abs(value - round(value)) < NEAR_WHOLE:
        return f"{value:z,.0f}"
    return f"{value:,.2f}" if abs(value) >= 1 else f"{value:.3g}"


def name_points(axes: "Axes", x: ArrayLike, y: ArrayLike, names: Iterable[str]) -> None:
    """Name points under the pointer. Zoomed in, a name's first line stands beside its point."""
    name_lines(axes, np.column_stack([x, y])[:, np.newaxis], names)


def name_lines(axes: "Axes", lines: Iterable[ArrayLike], names: Iterable[str]) -> None:
    """Name lines, each a sequence of (x, y), under the pointer, which also highlights them."""
    _NAMED.setdefault(axes, []).extend(
        NamedShape(np.asarray(line, dtype=np.float64).reshape(-1, 2), name)
        for line, name in zip(lines, names, strict=True)
    )


def named_shapes(axes: "Axes") -> Sequence[NamedShape]:
    return _NAMED.get(axes, [])


def group_thousands(axes: "Axes", axis: str = "y") -> None:
    """Write an axis's ticks as `format_value` does."""
    getattr(axes, f"{axis}axis").set_major_formatter(lambda tick, _: format_value(float(tick)))


def histogram_chart(
    label: str, histogram: Mapping[str, Sequence[float]], marks: Mapping[str, float]
) -> Chart:
    """The chart of a `sampling.histogram`, with a labelled line for each mark."""

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        counts = np.array(histogram["counts"])
        axes.stairs(100 * counts / counts.sum(), histogram["edges"], fill=True, alpha=0.75)
        for (name, value), colour in zip(marks.items(), PALETTE[1:], strict=False):
            axes.axvline(value, color=colour, label=f"{name}: {format_value(value)}")
        axes.set(xlabel=label, ylabel="Share of samples (%)")
        group_thousands(axes, "x")
        axes.legend()

    return Chart(f"Histogram of {label}", draw, 3.4)
