"""Voltages and loadings, drawn on the network."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gridwright.problems.arrays import Flags, Floats
from gridwright.problems.display import BLUE, GREY, ORANGE, RED, Chart, name_lines, name_points
from gridwright.problems.expansion.instance import Instance

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_LABELLED_BUSES = 14
_MAX_LABELLED_VIOLATIONS = 12
_MAX_BUSES_WITH_LARGE_MARKS = 130
_HEAVY_LOADING = 0.8
_VOLTAGE_SCALE_PU = 0.9, 1.1
_INK = "#222222"


@dataclass(frozen=True)
class Marks:
    """What to show of each bus, or of each circuit type."""

    value: Floats
    """The voltage or loading; NaN if there is none."""
    is_violated: Flags
    notes: Sequence[str]
    """Shown under the pointer, after the name."""


@dataclass(frozen=True)
class View:
    """Where the buses are drawn."""

    position: Floats
    is_shown: Flags


def network_chart(
    alt: str,
    instance: Instance,
    view: Callable[[], View],
    buses: Marks,
    circuits: Marks,
    *,
    is_added: Flags,
    has_new_bank: Flags,
) -> Chart:
    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        _draw_circuits(axes, instance, view(), circuits, is_added)
        dots = _draw_buses(axes, instance, view(), buses, has_new_bank)
        axes.set_axis_off()
        axes.margins(0.07)
        if instance.positions is not None:
            axes.set_aspect("equal")
        figure.colorbar(dots, ax=axes, label="Voltage (pu)", shrink=0.6, extend="both")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0.0), ncols=3, frameon=False)

    is_small = instance.num_buses < 12
    return Chart(alt, draw, 4.4 if is_small else 7.0, zoom=not is_small)


def _draw_circuits(
    axes: "Axes", instance: Instance, view: View, marks: Marks, is_added: Flags
) -> None:
    from matplotlib.collections import LineCollection

    circuits = instance.circuits
    lines = np.stack([view.position[circuits.from_bus], view.position[circuits.to_bus]], axis=1)
    is_shown = view.is_shown[circuits.from_bus] & view.is_shown[circuits.to_bus]
    is_shown &= ~np.isnan(marks.value)
    is_heavy = marks.value >= _HEAVY_LOADING
    for types, label, colour, width, alpha in (
        (is_added, "new circuits", BLUE, 8.0, 0.3),
        (~is_heavy, f"loaded under {_HEAVY_LOADING:.0%}", GREY, 1.2, 1.0),
        (is_heavy & ~marks.is_violated, f"{_HEAVY_LOADING:.0%} to 100%", ORANGE, 1.8, 1.0),
        (marks.is_violated, "overloaded", RED, 3.2, 1.0),
    ):
        if len(drawn := lines[types & is_shown]):
            axes.add_collection(
                LineCollection(
                    list(drawn), colors=colour, linewidths=width, alpha=alpha, label=label
                )
            )
    named = np.flatnonzero(is_shown).tolist()
    name_lines(axes, lines[named], [f"{circuits.names[k]}\n{marks.notes[k]}" for k in named])
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0}
    for k in _labelled(instance, is_shown, marks):
        x, y = lines[k].mean(axis=0)
        colour = RED if marks.is_violated[k] else _INK
        text = f"{marks.value[k]:.0%}"
        axes.text(x, y, text, color=colour, size=8, ha="center", va="center", bbox=box)


def _draw_buses(
    axes: "Axes", instance: Instance, view: View, marks: Marks, has_new_bank: Flags
) -> Any:
    names = instance.bus_names or instance.buses
    area = 70 if instance.num_buses <= _MAX_BUSES_WITH_LARGE_MARKS else 22
    has_voltage = ~np.isnan(marks.value)
    for buses, label, marker, scale, colour in (
        (marks.is_violated, "beyond its limits", "o", 3.2, RED),
        (has_new_bank, "new capacitor or reactor", "s", 2.6, _INK),
        (~has_voltage, "no voltage", "X", 1.0, GREY),
    ):
        if (buses & view.is_shown).any():
            x, y = view.position[buses & view.is_shown].T
            look: dict[str, Any] = {"facecolors": "none", "edgecolors": colour, "zorder": 3}
            axes.scatter(x, y, s=scale * area, marker=marker, label=label, **look)
    shown = np.flatnonzero(view.is_shown).tolist()
    x, y = view.position[shown].T
    name_points(axes, x, y, [f"{names[b]}\n{marks.notes[b]}" for b in shown])
    for bus in _labelled(instance, view.is_shown & has_voltage, marks):
        axes.annotate(
            f"{names[bus][:16]}: {marks.value[bus]:.3f}",
            tuple(view.position[bus]),
            (8, 7),
            textcoords="offset points",
            size=8,
            color=RED if marks.is_violated[bus] else _INK,
            parse_math=False,
        )
    lit = view.is_shown & has_voltage
    low, high = _VOLTAGE_SCALE_PU
    x, y = view.position[lit].T
    look = {"cmap": "PuOr_r", "vmin": low, "vmax": high, "edgecolors": _INK, "linewidths": 0.5}
    return axes.scatter(x, y, s=area, c=marks.value[lit], zorder=4, **look)


def _labelled(instance: Instance, is_shown: Flags, marks: Marks) -> list[int]:
    """All in a small network, and otherwise the violations if they are few."""
    if instance.num_buses > _MAX_LABELLED_BUSES:
        is_shown = is_shown & marks.is_violated
        if is_shown.sum() > _MAX_LABELLED_VIOLATIONS:
            return []
    places: list[int] = np.flatnonzero(is_shown).tolist()
    return places
