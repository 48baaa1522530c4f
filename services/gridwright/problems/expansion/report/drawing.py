"""A drawing of the network, with its new circuits and loading."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.display import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    Chart,
    format_value,
    name_lines,
    name_points,
)
from gridwright.problems.expansion.instance import Instance
from gridwright.problems.expansion.report.stress import Stress

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_BUSES = 400
"""Of a larger network, only the buses nearest to additions, shed and heavy loading are drawn."""
_MAX_LABELLED_BUSES = 70
_LAYOUT_ROUNDS = 200
_BANDS = (
    (0.0, GREY, "loaded under 70%"),
    (0.7, ORANGE, "70% to 95%"),
    (0.95, RED, "over 95%"),
)
_MIN_DISTANCE = 1e-9
"""Two buses on one point count as this far apart, since their push divides by distance."""


class _View(NamedTuple):
    """What is drawn. Buses that are left out have no position."""

    position: Floats
    is_shown: Flags
    is_labelled: bool


def network_chart(instance: Instance, new: Ints, stress: Stress) -> Chart:
    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        is_shown = buses_that_matter(instance, new, stress)
        position = layout(instance, is_shown) if instance.positions is None else instance.positions
        view = _View(position, is_shown, instance.num_buses <= _MAX_LABELLED_BUSES)
        _draw_circuits(axes, instance, view, new, stress)
        _draw_buses(axes, instance, view, stress)
        axes.set_axis_off()
        axes.margins(0.05)
        if instance.positions is not None:
            axes.set_aspect("equal")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0.0), ncols=4, frameon=False)

    is_small = instance.num_buses < 12
    alt = "The network, with new circuits and the loading of each"
    return Chart(alt, draw, 4.0 if is_small else 7.0, zoom=not is_small)


def buses_that_matter(instance: Instance, new: Ints, stress: Stress) -> Flags:
    """The ends of the dearest additions and the most loaded circuits, then their neighbours."""
    circuits = instance.circuits
    buses = instance.num_buses
    if buses <= MAX_BUSES:
        return np.ones(buses, dtype=np.bool_)
    spent = circuits.cost * instance.built(new)[-1]
    interest = np.where(spent > 0, 2.0 + spent / (spent.max() or 1.0), stress.loading)
    chosen = np.argsort(-interest, kind="stable")[: MAX_BUSES // 8]
    chosen = chosen[interest[chosen] >= min(_BANDS[-1][0], interest.max())]
    is_shown = np.zeros(buses, dtype=np.bool_)
    is_shown[circuits.from_bus[chosen]] = is_shown[circuits.to_bus[chosen]] = True
    shedding = np.argsort(-stress.shed_mw)[: MAX_BUSES // 8]
    is_shown[shedding[stress.shed_mw[shedding] > 0]] = True
    while (room := MAX_BUSES - int(is_shown.sum())) > 0:
        touches = is_shown[circuits.from_bus] | is_shown[circuits.to_bus]
        ends = np.concatenate([circuits.from_bus[touches], circuits.to_bus[touches]])
        links = np.bincount(ends, minlength=buses) * ~is_shown
        if not links.any():
            break
        is_shown[np.argsort(-links, kind="stable")[: min(room, np.count_nonzero(links))]] = True
    return is_shown


def _draw_circuits(
    axes: "Axes", instance: Instance, view: _View, new: Ints, stress: Stress
) -> None:
    from matplotlib.collections import LineCollection

    circuits = instance.circuits
    built = instance.built(new)
    counts = instance.counts(new)[-1]
    added = built[-1]
    lines = np.stack([view.position[circuits.from_bus], view.position[circuits.to_bus]], axis=1)
    is_shown = view.is_shown[circuits.from_bus] & view.is_shown[circuits.to_bus]

    def draw(types: Flags, **style: object) -> None:
        if (types & is_shown).any():
            axes.add_collection(LineCollection(list(lines[types & is_shown]), **style))  # type: ignore[arg-type]

    def additions(k: int) -> str:
        steps = zip(np.diff(built[:, k], prepend=0).tolist(), instance.stages, strict=True)
        return ", ".join(
            f"+{n} in {s.year}" if instance.is_staged else f"+{n}" for n, s in steps if n
        )

    if view.is_labelled:
        unbuilt = (counts == 0) & (circuits.max_new > 0)
        draw(unbuilt, colors=GREY, linewidths=0.6, linestyles=":", label="not built")
    draw(added > 0, colors=BLUE, linewidths=8, alpha=0.4, capstyle="round", label="new circuits")
    band = np.digitize(stress.loading, [start for start, _, _ in _BANDS]) - 1
    for index, (_, colour, label) in enumerate(_BANDS):
        draw((counts > 0) & (band == index), colors=colour, linewidths=1.2 + index / 2, label=label)
    named = np.flatnonzero(is_shown & (counts > 0)).tolist()
    names = [f"{circuits.names[k]} {additions(k)}\n{stress.loading[k]:.0%} loaded" for k in named]
    name_lines(axes, lines[named], names)
    box = {"boxstyle": "round,pad=0.15", "facecolor": BLUE, "linewidth": 0}
    for k in np.flatnonzero(added * view.is_labelled).tolist():
        x, y = lines[k].mean(axis=0)
        axes.text(x, y, additions(k), color="white", size=8, ha="center", va="center", bbox=box)


def _draw_buses(axes: "Axes", instance: Instance, view: _View, stress: Stress) -> None:
    scenario = instance.scenarios[stress.state.scenario]
    names = instance.bus_names or instance.buses
    generates = scenario.max_generation_mw > 0
    for buses, marker, colour, size, label in (
        (~generates, "o", "#333333", 14, "bus"),
        (generates, "s", GREEN, 44, "generation"),
        (stress.shed_mw > 0, "X", RED, 130, "not served"),
    ):
        if (buses & view.is_shown).any():
            area = size if view.is_labelled else size / 3
            x, y = view.position[buses & view.is_shown].T
            axes.scatter(x, y, s=area, marker=marker, c=colour, label=label, zorder=3)
    shown = np.flatnonzero(view.is_shown).tolist()
    if view.is_labelled:
        for name, (x, y) in zip(names, view.position, strict=True):
            axes.annotate(
                name[:16], (x, y), (4, 5), textcoords="offset points", size=8, parse_math=False
            )
    else:
        loads = [f"{names[b]}\n{format_value(scenario.load_mw[b])} MW of load" for b in shown]
        name_points(axes, view.position[shown, 0], view.position[shown, 1], loads)


def layout(instance: Instance, is_shown: Flags) -> Floats:
    """Positions whose distances follow the number of corridors between buses."""
    hops = _hops(instance, np.flatnonzero(is_shown))
    count = len(hops)
    # Classical scaling gives the outline, and stress majorisation then untangles neighbours.
    centring = np.eye(count) - 1.0 / count
    sizes, directions = np.linalg.eigh(-0.5 * centring @ hops**2 @ centring)
    position: Floats = directions[:, :-3:-1] * np.sqrt(sizes[:-3:-1].clip(min=0.0))
    position += np.random.default_rng(0).normal(0.0, 0.05, position.shape)
    weight = np.divide(1.0, hops**2, out=np.zeros_like(hops), where=hops > 0)
    for _ in range(_LAYOUT_ROUNDS):
        x, y = position.T
        push = weight * hops / np.maximum(np.hypot(x[:, None] - x, y[:, None] - y), _MIN_DISTANCE)
        wanted = (weight - push) @ position + push.sum(axis=1, keepdims=True) * position
        position = (position + wanted / weight.sum(axis=1, keepdims=True)) / 2
    everywhere = np.full((instance.num_buses, 2), np.nan)
    everywhere[is_shown] = position
    return everywhere


def _hops(instance: Instance, buses: Ints) -> Floats:
    """The fewest corridors between each two of these buses, by breadth-first search."""
    from scipy import sparse

    circuits = instance.circuits
    count = instance.num_buses
    ends = circuits.from_bus, circuits.to_bus
    graph = sparse.csr_array((np.ones(len(circuits), np.float32), ends), shape=(count, count))
    graph = graph + graph.T
    front = np.arange(count)[:, None] == buses
    hops = np.full(front.shape, -1.0)
    steps = 0
    while front.any():
        hops[front] = steps
        steps = steps + 1
        front = (graph @ front > 0) & (hops < 0)
    return np.where(hops[buses] < 0, hops[buses].max() + 1, hops[buses])
