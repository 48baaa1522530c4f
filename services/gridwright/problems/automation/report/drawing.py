"""A schematic of the feeders, with their switches and their old and new devices."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.automation.devices import (
    BREAKER,
    FUSE,
    GUARD,
    INDICATOR,
    SMART,
    SWITCH,
    Device,
)
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.display import BLUE, GREY, ORANGE, Chart, name_lines, name_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_NAMED_NODES, _MAX_NAMED_COLUMNS = 80, 14
_MAX_LABEL = 14
_MARKERS = {
    SMART: ("o", "smart substation", 1.6, 0.0),
    BREAKER: ("s", "breaker", 0.8, 0.3),
    FUSE: ("d", "fuse", 0.7, 0.3),
    SWITCH: ("|", "switch", 1.3, 0.2),
    INDICATOR: ("^", "fault indicator", 0.8, 0.45),
}
"""Each kind's marker, name, size, and distance from its node along the section."""
_INK = "#3c4450"


class Schematic:
    """Some of the routes. Of the sections below a node, the first continues its line."""

    def __init__(self, instance: Instance, plan: Plan, routes: Ints) -> None:
        self._instance = instance
        self._network = network = instance.network
        self._is_shown = np.isin(network.route, routes)
        self._heads = network.heads[routes]
        self._sections = np.flatnonzero(self._is_shown)
        self._is_shown[network.top[self._heads]] = True
        self._plan = [device for device in plan if self._is_shown[device.lower]]
        self._x, self._y = x, y = np.zeros((2, len(network.node_ids)))
        line = -1.5
        for section, top in zip(self._sections.tolist(), network.top[self._sections], strict=True):
            if top != section - 1:
                line += 1.5 if network.is_source(top) else 1
            x[section], y[section] = x[top] + 1, line
        for head in self._heads[::-1]:
            y[network.top[head]] = y[head]
        self._is_named = len(self._sections) <= _MAX_NAMED_NODES and x.max() <= _MAX_NAMED_COLUMNS

    def chart(self) -> Chart:
        height = 1.5 + (0.5 if self._is_named else 0.17) * (self._y.max() + 1)
        return Chart("The feeders with old and new devices", self._draw, height, zoom=True)

    def _draw(self, figure: "Figure") -> None:
        axes = figure.subplots()
        self._draw_network(axes)
        self._draw_labels(axes)
        self._draw_devices(axes, self._installed(), "Installed")
        self._draw_devices(axes, self._plan, "New")
        axes.set_ylim(self._y.max() + 0.8, -1.0)
        axes.set_axis_off()
        figure.legend(loc="outside lower center", ncols=4, frameon=False)

    def _installed(self) -> list[Device]:
        """With each route's first breaker, and with the switches unless every end has one."""
        network = self._network
        devices = [device for device in self._instance.installed if self._is_shown[device.lower]]
        devices += [Device(BREAKER, int(network.top[head]), head) for head in self._heads.tolist()]
        if len(network.no_top_switch) or len(network.no_bottom_switch):
            taken = [device.lower for device in devices if device.kind in (BREAKER, FUSE)]
            for s in np.setdiff1d(self._sections, [*network.no_top_switch, *taken]).tolist():
                devices.append(Device(SWITCH, int(network.top[s]), s))
            closed = self._sections[~network.is_tie[self._sections]]
            devices += [
                Device(SWITCH, s, s) for s in np.setdiff1d(closed, network.no_bottom_switch)
            ]
        return list(dict.fromkeys(devices))

    def _corners(self, sections: Sequence[int] | Ints) -> Floats:
        """Each section runs down from its top, unless that is a busbar, and then to the right."""
        lower = np.asarray(sections, dtype=np.int64)
        x, y = self._x, self._y
        top = self._network.top[lower]
        start = np.where(top >= self._network.num_sections, y[lower], y[top])
        points = [(x[top], start), (x[top], y[lower]), (x[lower], y[lower])]
        return np.array(points).transpose(2, 0, 1)

    def _plot(self, axes: "Axes", sections: Sequence[int] | Ints, **style: Any) -> None:
        if len(sections):
            gaps = np.full((len(sections), 1, 2), np.nan)
            axes.plot(*np.hstack([self._corners(sections), gaps]).reshape(-1, 2).T, **style)

    def _draw_network(self, axes: "Axes") -> None:
        network = self._network
        x, y = self._x, self._y
        sections = self._sections
        is_tie = network.is_tie[sections]
        ties = sections[is_tie]
        closed = sections[~is_tie]
        self._plot(axes, closed, color=_INK, linewidth=0.9)
        self._plot(axes, ties, color=_INK, linewidth=0.9, linestyle=":", label="Tie")
        for place, source in enumerate(np.unique(network.top[self._heads])):
            lines = y[self._heads[network.top[self._heads] == source]]
            ends = [lines.min() - 0.2, lines.max() + 0.2]
            label = None if place else "Busbar"
            axes.plot([0, 0], ends, color="black", linewidth=3, label=label, zorder=2)
        stations = closed[~network.is_joint[closed]]
        axes.scatter(x[stations], y[stations], s=14 if self._is_named else 4, color=_INK, zorder=3)
        names = [
            f"{network.node_names[n]}\n"
            + ("joint" if network.is_joint[n] else f"{network.customers[n]:,.0f} customers")
            for n in closed.tolist()
        ]
        name_points(axes, x[closed], y[closed], names)
        names = [
            f"{network.section_names[s]}\n{network.length_km[s]:g} km"
            + (
                f", open at {network.node_names[int(network.open_at[s])]}"
                if network.is_tie[s]
                else ""
            )
            for s in sections.tolist()
        ]
        name_lines(axes, self._corners(sections), names)

    def _draw_labels(self, axes: "Axes") -> None:
        network = self._network
        x, y = self._x, self._y

        def write(
            text: str, at: tuple[float, float], offset: tuple[int, int], **style: Any
        ) -> None:
            style = {"fontsize": 8 if self._is_named else 6, "va": "center"} | style
            short = text if len(text) <= _MAX_LABEL else f"…{text[1 - _MAX_LABEL :]}"
            axes.annotate(short, at, offset, textcoords="offset points", parse_math=False, **style)

        for source in np.unique(network.top[self._heads]).tolist():
            write(network.node_names[source], (0, y[source]), (0, 13), ha="center", weight="bold")
        for head in self._heads:
            write(network.section_names[head], (0, y[head]), (-9, 0), ha="right")
        for node in self._sections.tolist():
            at = x[node], y[node]
            if network.is_tie[node]:
                write(network.node_names[network.open_at[node]], at, (3, 0), style="italic")
            elif self._is_named and not network.is_joint[node]:
                write(network.node_names[node], at, (0, 11), ha="center")

    def _draw_devices(self, axes: "Axes", devices: list[Device], age: str) -> None:
        network = self._network
        x, y = self._x, self._y
        colour = ORANGE if age == "New" else GREY
        size = 70 if self._is_named else 26
        guarded = {s for kind, *ends in devices if kind == GUARD for s in network.span(*ends)}
        style = {"linewidth": 5, "alpha": 0.4, "zorder": 1, "solid_capstyle": "butt"}
        self._plot(axes, sorted(guarded), color=colour, label=f"{age} cable guard", **style)
        for kind, (marker, name, scale, distance) in _MARKERS.items():
            if not (chosen := [device for device in devices if device.kind == kind]):
                continue
            _, node, lower = np.array(chosen).T
            across = x[node] + np.where(node == lower, -distance, distance)
            axes.scatter(
                across,
                y[lower],
                s=size * scale,
                marker=marker,
                color=BLUE if kind == SMART and age == "New" else colour,
                label=f"{age} {name}",
                zorder=4,
            )
