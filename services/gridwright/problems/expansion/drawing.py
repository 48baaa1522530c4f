"""A drawing of the network, with its new circuits and loading."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.display import BLUE, GREEN, GREY, ORANGE, RED, Chart
from gridwright.problems.expansion.instance import Instance
from gridwright.problems.expansion.stress import Stress

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_BUSES = 1500
_MAX_LABELLED_BUSES = 70
_LAYOUT_ROUNDS = 200
_BANDS = (
    (0.0, GREY, "loaded under 70%"),
    (0.7, ORANGE, "70% to 95%"),
    (0.95, RED, "over 95%"),
)


def network_chart(instance: Instance, new: Ints, stress: Stress) -> Chart:
    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        position = _layout(instance) if instance.positions is None else instance.positions
        _draw_circuits(axes, instance, position, new, stress)
        _draw_buses(axes, instance, position, stress)
        axes.set_axis_off()
        axes.margins(0.05)
        if instance.positions is not None:
            axes.set_aspect("equal")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0.0), ncols=4, frameon=False)

    height_inches = 4.0 if instance.num_buses < 12 else 7.0
    return Chart("The network, with new circuits and the loading of each", draw, height_inches)


def _draw_circuits(
    axes: "Axes", instance: Instance, position: Floats, new: Ints, stress: Stress
) -> None:
    from matplotlib.collections import LineCollection

    circuits = instance.circuits
    lines = np.stack([position[circuits.from_bus], position[circuits.to_bus]], axis=1)

    def draw(rows: np.ndarray, **style: object) -> None:
        if rows.any():
            axes.add_collection(LineCollection(list(lines[rows]), **style))  # type: ignore[arg-type]

    if instance.num_buses <= _MAX_LABELLED_BUSES:
        unbuilt = (circuits.existing + new == 0) & (circuits.max_new > 0)
        draw(unbuilt, colors=GREY, linewidths=0.6, linestyles=":", label="not built")
    draw(new > 0, colors=BLUE, linewidths=8, alpha=0.4, capstyle="round", label="new circuits")
    band = np.digitize(stress.loading, [least for least, _, _ in _BANDS]) - 1
    for index, (_, colour, label) in enumerate(_BANDS):
        rows = (circuits.existing + new > 0) & (band == index)
        draw(rows, colors=colour, linewidths=1.2 + 0.5 * index, label=label)
    if instance.num_buses <= _MAX_LABELLED_BUSES:
        box = {"boxstyle": "round,pad=0.15", "facecolor": BLUE, "linewidth": 0}
        for row in np.flatnonzero(new):
            x, y = lines[row].mean(axis=0)
            axes.text(
                x, y, f"+{new[row]}", color="white", size=8, ha="center", va="center", bbox=box
            )


def _draw_buses(axes: "Axes", instance: Instance, position: Floats, stress: Stress) -> None:
    is_labelled = instance.num_buses <= _MAX_LABELLED_BUSES
    generates = instance.scenarios[stress.state.scenario].max_generation_mw > 0
    for buses, marker, colour, size, label in (
        (~generates, "o", "#333333", 14, "bus"),
        (generates, "s", GREEN, 44, "generation"),
        (stress.shed_mw > 0, "X", RED, 130, "not served"),
    ):
        if buses.any():
            area = size if is_labelled else size / 2
            x, y = position[buses].T
            axes.scatter(x, y, s=area, marker=marker, c=colour, label=label, zorder=3)
    if is_labelled:
        for name, (x, y) in zip(instance.buses, position, strict=True):
            axes.annotate(
                name[:16], (x, y), (4, 5), textcoords="offset points", size=8, parse_math=False
            )


def _layout(instance: Instance) -> Floats:
    """Positions whose distances follow the number of corridors between buses."""
    circuits, count = instance.circuits, instance.num_buses
    ends = circuits.from_bus, circuits.to_bus
    graph = sparse.csr_array((np.ones(len(circuits)), ends), shape=(count, count))
    hops = csgraph.shortest_path(graph, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    # Classical scaling gives the outline, and stress majorisation then untangles neighbours.
    centring = np.eye(count) - 1.0 / count
    sizes, directions = np.linalg.eigh(-0.5 * centring @ hops**2 @ centring)
    position: Floats = directions[:, :-3:-1] * np.sqrt(sizes[:-3:-1].clip(min=0.0))
    position += np.random.default_rng(0).normal(0.0, 0.05, position.shape)
    weight = np.divide(1.0, hops**2, out=np.zeros_like(hops), where=hops > 0)
    for _ in range(_LAYOUT_ROUNDS if count <= 300 else 20):
        apart = position[:, None] - position
        push = weight * hops / np.maximum(np.linalg.norm(apart, axis=2), 1e-9)
        wanted = weight @ position + np.einsum("ij,ijk->ik", push, apart)
        position = (position + wanted / weight.sum(axis=1, keepdims=True)) / 2
    return position
