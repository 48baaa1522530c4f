"""The report and the files of an AC study, made from its stored tables alone."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Flags, Floats
from gridwright.problems.display import Chart, Section
from gridwright.problems.expansion.ac import limits
from gridwright.problems.expansion.ac.cause import CAUSES
from gridwright.problems.expansion.ac.drawing import Marks, View, network_chart
from gridwright.problems.expansion.ac.parameters import METRIC_LABELS
from gridwright.problems.expansion.instance import Instance, Plan, State
from gridwright.problems.expansion.report.drawing import MAX_BUSES, buses_that_matter, layout
from gridwright.problems.expansion.report.stress import Stress
from gridwright.problems.packing import unpack, unpacked_rows
from gridwright.problems.result import Result
from gridwright.problems.studying import STUDY
from gridwright.problems.wording import counted
from gridwright.tables import Cell, Rows

Columns: TypeAlias = dict[str, NDArray[Any]]

_MAX_LISTED = 50
_KINDS = {
    limits.NOT_CONVERGED: ("Not converged", ""),
    limits.NO_VOLTAGE_SOURCE: ("No source of voltage", "MW"),
    limits.OUTPUT: ("Output beyond limits", "MW"),
    limits.OVERLOAD: ("Overload", "MVA"),
    limits.LOW_VOLTAGE: ("Low voltage", "pu"),
    limits.HIGH_VOLTAGE: ("High voltage", "pu"),
}
_HEADLINE = ("ac_violated_states", "ac_new_violations", "min_voltage_pu", "max_voltage_pu")


def headline(result: Result) -> list[tuple[str, float]]:
    metrics = result.metrics
    names = [*(["ac_unstudied_states"] if metrics["ac_unstudied_states"] else []), *_HEADLINE]
    figures = [(METRIC_LABELS[name], metrics[name]) for name in names if metrics[name] is not None]
    if metrics["max_loading"] is not None:
        figures.append(("Highest loading (%)", round(100 * metrics["max_loading"], 1)))
    return figures


def caveats(instance: Instance, result: Result) -> list[str]:
    checked = result.metrics["states"] - result.metrics["ac_unstudied_states"]
    found = [
        f"Checked by AC power flow in {counted(checked, 'state')}, with fixed taps. Stability and "
        "short-circuit currents were not studied."
    ]
    if not instance.n_minus_1:
        found.append("N-1 was not required, so no outage was studied.")
    if result.details[STUDY]["level"] != "flow":
        outputs = "outputs, " if instance.redispatch else ""
        found.append(
            f"In each state operators may set {outputs}voltage setpoints and banks anew, as "
            "ac_dispatch.csv lists. The moments before they act were not checked."
        )
    if result.metrics["capacitor_mvar"] or result.metrics["reactor_mvar"]:
        found.append("New banks are taken to switch in any step, and smaller ones may do.")
    if result.metrics["shed_mw"] > instance.shed_slack_mw:
        found.append("The plan sheds load in DC, but the AC study serves all load in every state.")
    return found


def describe(instance: Instance, plan: Plan, result: Result) -> list[Section]:
    return list(_Report(instance, plan, result).sections())


class _Report:
    def __init__(self, instance: Instance, plan: Plan, result: Result) -> None:
        self._instance = instance
        self._plan = plan
        self._result = result
        self._study = result.details[STUDY]
        self._violations = self._table("ac_violations")
        self._voltages = self._table("ac_voltages")
        self._flows = self._table("ac_flows")

    def sections(self) -> Iterator[Section]:
        yield from self._drawings()
        yield from self._causes()
        yield from self._worst_violations()
        yield from self._repair()
        if (banks := unpacked_rows(self._study["tables"]["compensation"])).rows:
            text = "Each is as large as its greatest use in any state, beyond the banks that stand."
            header = ["Bus", "Capacitors (Mvar)", "Reactors (Mvar)"]
            yield Section("New capacitors and reactors", [text, Rows(header, banks.rows)])
        notes = [] if self._result.is_feasible else caveats(self._instance, self._result)
        if self._study["is_abridged"]:
            notes.append(
                "To save space, ac_voltages.csv and ac_flows.csv hold the intact states, and each "
                "bus's and circuit's worst outage. Raise the parameter max_rows for all."
            )
        if notes:
            yield Section("About this study", notes)

    def _table(self, name: str) -> Columns:
        return unpack(self._study["tables"][name])

    def _drawings(self) -> Iterator[Section]:
        for title, during_outage, states in (
            ("Voltages and loadings with no outage", False, "intact states"),
            ("Voltages and loadings in the worst outage", True, "outages"),
        ):
            buses, circuits = self._marks(during_outage=during_outage)
            if np.isnan(buses.value).all():
                continue
            caption = (
                f"Of the {states} that converged, each circuit shows its highest loading, and each "
                "bus its worst violation, or else its voltage farthest from 1 pu."
            )
            if self._instance.num_buses > MAX_BUSES:
                caption += " Only the buses near additions, violations and heavy loads are drawn."
            yield Section(title, [self._chart(title, buses, circuits), caption])

    def _chart(self, alt: str, buses: Marks, circuits: Marks) -> Chart:
        instance = self._instance
        banks = set(self._table("compensation")["bus"].tolist())
        return network_chart(
            alt,
            instance,
            lambda: self._view,
            buses,
            circuits,
            is_added=instance.built(self._plan.new)[-1] > 0,
            has_new_bank=np.array([bus in banks for bus in instance.buses]),
        )

    @cached_property
    def _view(self) -> View:
        instance = self._instance
        buses, circuits = zip(*(self._marks(during_outage=d) for d in (False, True)), strict=True)
        loading = np.nan_to_num(np.fmax(*(marks.value for marks in circuits)))
        trouble = (buses[0].is_violated | buses[1].is_violated).astype(np.float64)
        stress = Stress(State(0), loading, trouble, np.empty(0, dtype=np.int64))
        is_shown = buses_that_matter(instance, self._plan.new, stress)
        position = layout(instance, is_shown) if instance.positions is None else instance.positions
        return View(position, is_shown)

    def _marks(self, *, during_outage: bool) -> tuple[Marks, Marks]:
        instance, violations = self._instance, self._violations
        voltages, flows = self._voltages, self._flows
        is_its = violations["outage"].astype(np.bool_) == during_outage

        def violated(ids: Sequence[str], *kinds: str) -> Flags:
            subjects = set(violations["subject"][is_its & np.isin(violations["kind"], kinds)])
            return np.array([name in subjects for name in ids])

        is_low = violated(instance.buses, limits.LOW_VOLTAGE)
        is_high = violated(instance.buses, limits.HIGH_VOLTAGE)
        bus = _places(instance.buses, voltages["bus"])
        rise = voltages["voltage_pu"] - 1
        weight = np.where(is_low[bus], -rise, np.where(is_high[bus], rise, np.abs(rise)))
        rows = _greatest(voltages, bus, weight, instance.num_buses, during_outage=during_outage)
        buses = self._marked(voltages, rows, "voltage_pu", "{:.3f} pu", is_low | is_high)

        ids = instance.circuits.ids
        circuit = _places(ids, flows["circuit"])
        rows = _greatest(flows, circuit, flows["loading"], len(ids), during_outage=during_outage)
        is_overloaded = violated(ids, limits.OVERLOAD)
        return buses, self._marked(flows, rows, "loading", "{:.0%} loaded", is_overloaded)

    def _marked(
        self, table: Columns, rows: NDArray[Any], column: str, form: str, is_violated: Flags
    ) -> Marks:
        value = np.append(table[column], np.nan)[rows]
        notes = [
            f"{form.format(each)} in {_state_text(table, row)}" if row >= 0 else "no voltage"
            for each, row in zip(value.tolist(), rows.tolist(), strict=True)
        ]
        return Marks(value, is_violated, notes)

    def _causes(self) -> Iterator[Section]:
        counts = Counter(zip(self._violations["kind"], self._violations["cause"], strict=True))
        rows: list[list[Cell]] = [
            [label, *(counts[kind, cause] for cause in CAUSES)]
            for kind, (label, _) in _KINDS.items()
            if any(counts[kind, cause] for cause in CAUSES)
        ]
        text = (
            "Each violated state was also studied with nothing built or bought. A violation is new "
            "if it is absent there, worse if it is smaller there, and otherwise inherited. Its "
            "cause is unknown if that state cannot serve its load, does not converge, or was not "
            "studied."
        )
        if rows:
            header = ["Violation", *map(str.capitalize, CAUSES)]
            yield Section("What the plan causes", [text, Rows(header, rows)])

    def _worst_violations(self) -> Iterator[Section]:
        """Each bus and circuit once for each kind, in its worst state."""
        table = self._violations
        kinds = list(_KINDS)
        rank = np.array([kinds.index(kind) for kind in table["kind"]], dtype=np.int64)
        worst: dict[tuple[str, str], list[int]] = {}
        for row in np.lexsort([-np.nan_to_num(table["amount"]), rank]).tolist():
            subject = table["subject"][row] or _state_text(table, row)
            worst.setdefault((table["kind"][row], subject), []).append(row)
        rows: list[list[Cell]] = []
        listed = Counter[str]()
        for (kind, _), (row, *others) in worst.items():
            listed[kind] += 1
            if listed[kind] <= _MAX_LISTED:
                label, unit = _KINDS[kind]
                amount = float(table["amount"][row]) if unit else None
                cells = [table["subject"][row], amount, unit, _state_text(table, row)]
                rows.append([label, *cells, table["cause"][row], 1 + len(others)])
        if rows:
            text = "Each bus and circuit is listed in its worst state. ac_violations.csv has all."
            if len(rows) < len(worst):
                text += f" Only the worst {_MAX_LISTED} of each kind are shown."
            header = ["Violation", "Where", "By", "Unit", "Worst state", "Cause", "States"]
            yield Section("Violations in AC", [text, Rows(header, rows)])
        if in_dc := [each for each in self._result.violations if each.code not in _KINDS]:
            broken: list[list[Cell]] = [[each.code, each.message] for each in in_dc]
            yield Section("Rules broken in DC", [Rows(["Rule", "Explanation"], broken)])

    def _repair(self) -> Iterator[Section]:
        instance, rounds = self._instance, self._study["rounds"]
        if len(rounds) > 1:
            header = ["Round", "Investment", "Violated states", "New banks (Mvar)"]
            rows = [[str(place or "given plan"), *row] for place, row in enumerate(rounds)]
            text = (
                "Each round lowered the DC ratings of the overloaded circuits, added the losses to "
                "the load, and solved again. The least violated plan is kept; it is not optimal."
            )
            if trims := self._study["trims"]:
                text += f" It held without {counted(trims, 'added circuit')} too, now left out."
            yield Section("Rounds of repair", [text, Rows(header, rows)])
        changes: list[list[Cell]] = []
        for decision, before, after in self._study["changes"]:
            stage, circuit = divmod(decision, len(instance.circuits))
            year = f", {instance.stages[stage].year}" if instance.is_staged else ""
            changes.append([instance.circuits.names[circuit] + year, before, after])
        if changes:
            header = ["Circuit", "New in the given plan", "New in this plan"]
            yield Section("What repair changed", [Rows(header, changes)])


def _places(ids: Sequence[str], cells: NDArray[Any]) -> NDArray[np.int64]:
    place = {name: index for index, name in enumerate(ids)}
    return np.array([place[name] for name in cells.tolist()], dtype=np.int64)


def _greatest(
    table: Columns, place: NDArray[np.int64], weight: Floats, count: int, *, during_outage: bool
) -> NDArray[np.int64]:
    """For each place, its row of the greatest weight among the intact states or outages, or -1."""
    rows = np.flatnonzero(table["outage"].astype(np.bool_) == during_outage)
    rows = rows[np.argsort(-weight[rows], kind="stable")]
    places, first = np.unique(place[rows], return_index=True)
    greatest = np.full(count, -1)
    greatest[places] = rows[first]
    return greatest


def _state_text(table: Columns, row: int) -> str:
    outage = table["outage"][row]
    parts = table["stage"][row], table["scenario"][row], f"{outage} out" if outage else "intact"
    return ", ".join(filter(None, parts))
