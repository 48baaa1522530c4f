"""A fleet's tables: each network under the plan, and the curves of benefit against budget."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.automation.decisions import COLUMNS
from gridwright.problems.automation.faults.changes import ChangingPlan
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.result import Result
from gridwright.tables import Cell, Rows

CURVES = "curves"
"""The entry of a result's details that holds a list of `Curve.as_detail`."""
NETWORK_COLUMNS = (
    *("network", "customers", "cost_eur", "benefit_eur"),
    *("base_saidi_min", "saidi_min", "base_saifi", "saifi"),
)
CURVE_COLUMNS = ("network", "step", "cost_eur", "benefit_eur", "objective", "saidi_min", "bound")


@dataclass(frozen=True)
class Curve:
    """The plans of a curve, as an algorithm reports them. The evaluator gives their figures."""

    network: str
    """Empty for the whole fleet."""
    changes: Sequence[str]
    """For each step, the candidates by number in which it differs from the step before."""
    bounds: Sequence[float | None]
    """For each step, an upper bound on the objective at its cost. None if it is proven optimal,
    and NaN if there is no bound."""

    @classmethod
    def of(cls, network: str, plans: Sequence[Ints], bounds: Sequence[float | None]) -> "Curve":
        """From each step's candidates, by number."""
        before = [np.zeros(0, dtype=np.int64), *plans]
        changes = (np.setxor1d(old, new).tolist() for old, new in zip(before, plans, strict=False))
        return cls(network, [" ".join(map(str, change)) for change in changes], bounds)

    def as_detail(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def flips(self) -> Iterator[list[int]]:
        return ([int(number) for number in change.split()] for change in self.changes)


def curves_of(result: Result) -> list[Curve]:
    return [Curve(**detail) for detail in result.details.get(CURVES, [])]


def _own_part(instance: Instance, curve: Curve) -> Curve:
    """A network's curve without the devices that are pinned in others, which every step has."""
    if not (curve.network and instance.pins):
        return curve
    network = instance.network
    devices = list(instance.candidates)
    place = network.network_ids.index(curve.network)
    first = next(curve.flips(), [])
    foreign = {number for number in first if network.network_of[devices[number].lower] != place}
    if not foreign:
        return curve
    changes = [" ".join(str(number) for number in first if number not in foreign)]
    ties = np.flatnonzero(network.is_tie)
    is_own = network.network_of[np.stack([ties, network.open_at[ties]])] == place
    if (is_own[0] != is_own[1]).any():  # The search counted on those devices across a tie.
        return Curve(curve.network, [*changes, *curve.changes[1:]], [np.nan] * len(curve.bounds))
    pinned = ChangingPlan(instance)
    pinned.flip(devices[number] for number in foreign)
    earned = pinned.benefit_eur - pinned.cost_eur
    bounds = [None if bound is None else bound - earned for bound in curve.bounds]
    return Curve(curve.network, [*changes, *curve.changes[1:]], bounds)


def network_rows(instance: Instance, plan: Plan) -> Rows:
    """A fault cuts off customers of its own network only, so its minutes count there."""
    network = instance.network
    settings = instance.settings
    base = instance.base_outages
    outages = instance.outages(plan)

    def total(values: Floats) -> Floats:
        totals = np.bincount(network.network_of[: len(values)], values, len(network.network_ids))
        return np.asarray(totals, dtype=np.float64)

    prices = np.zeros(len(network.node_ids))
    for device in plan:
        prices[device.lower] += instance.price_eur(device)
    customers = total(network.customers)
    benefit = settings.cml_value_eur * (base.cml_per_year - outages.cml_per_year)
    indicators = outages.superfluous_by_section - base.superfluous_by_section
    averages = [
        total(values) / np.maximum(customers, 1)
        for values in (
            base.cml_per_year,
            outages.cml_per_year,
            base.per_year * base.customers,
            outages.per_year * outages.customers,
        )
    ]
    money = [total(prices), total(benefit + settings.indicator_value_eur * indicators)]
    figures = np.column_stack([*money, *averages]).tolist()
    rows: list[list[Cell]] = [
        [name, int(count), *row]
        for name, count, row in zip(network.network_ids, customers, figures, strict=True)
    ]
    return Rows(list(NETWORK_COLUMNS), rows)


def curve_rows(instance: Instance, curves: Sequence[Curve]) -> Rows:
    changing = ChangingPlan(instance)
    devices = list(instance.candidates)
    base_cml = float(instance.base_outages.cml_per_year.sum())
    rows: list[list[Cell]] = []
    for curve in (_own_part(instance, each) for each in curves):
        changing.flip(list(changing.devices))
        for step, (numbers, bound) in enumerate(zip(curve.flips(), curve.bounds, strict=True)):
            changing.flip(devices[number] for number in numbers)
            cost = changing.cost_eur
            benefit = changing.benefit_eur + 0.0
            saidi = (base_cml - changing.saved_cml) / instance.customers
            figures = [cost, benefit, benefit - cost, saidi]
            known = figures[2] if bound is None else bound
            rows.append([curve.network, step, *figures, None if np.isnan(known) else known])
    return Rows(list(CURVE_COLUMNS), rows)


def curve_plan_rows(instance: Instance, curves: Sequence[Curve]) -> Rows:
    devices = list(instance.candidates)
    cells: dict[int, list[str]] = {}
    rows: list[tuple[Cell, ...]] = []
    for curve in (_own_part(instance, each) for each in curves):
        bought: set[int] = set()
        for step, numbers in enumerate(curve.flips()):
            bought.symmetric_difference_update(numbers)
            for number in set(numbers) - cells.keys():
                filled = devices[number].cells(instance.network)
                cells[number] = [filled.get(column, "") for column in COLUMNS]
            rows += [(curve.network, step, *cells[number]) for number in sorted(bought)]
    return Rows(["network", "step", *COLUMNS], rows)


def curve_exports(instance: Instance, result: Result) -> dict[str, Rows]:
    if not (curves := curves_of(result)):
        return {}
    return {
        "curve.csv": curve_rows(instance, curves),
        "curve_plans.csv": curve_plan_rows(instance, curves),
    }
