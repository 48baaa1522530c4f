"""Plans to and from their table, which is also the form of `committed`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridwright.problems.quality.instance import Instance, Plan
from gridwright.tables import Table, Tables, suggest
from gridwright.v1.quality_pb2 import QualityPlan

_MOST_KEUR = 1e15
_MOST_SUGGESTIONS = 5


def check_investments(table: Table, districts: Sequence[str], upgrades: Sequence[str]) -> None:
    """Refuse unknown ids and impossible local amounts."""
    known = {"local": ("district", set(districts)), "upgrade": ("upgrade", set(upgrades))}
    unknown = 0
    for row, (kind, name) in enumerate(zip(table.text("kind"), table.text("id"), strict=True)):
        if kind in known and name and name not in known[kind][1]:
            noun, names = known[kind]
            unknown += 1
            hint = suggest(name, sorted(names)) if unknown <= _MOST_SUGGESTIONS else ""
            table.refuse(row, "id", f"unknown {noun}: it must be in {noun}s{hint}")
    is_local = np.array([kind == "local" for kind in table.text("kind")], dtype=np.bool_)
    amount = table.number("amount_keur")
    table.refuse(is_local & ~(amount >= 0), "amount_keur", "local spending must be at least 0")
    table.refuse(is_local & (amount > _MOST_KEUR), "amount_keur", f"must be at most {_MOST_KEUR:g}")


def read_investments(
    table: Table, districts: Sequence[str], upgrades: Sequence[str], years: range, until: int
) -> Plan:
    """The rows of the years before index `until`, as a plan. Refuses an upgrade built twice."""
    district_index = {name: index for index, name in enumerate(districts)}
    upgrade_index = {name: index for index, name in enumerate(upgrades)}
    plan = Plan(np.zeros((len(districts), len(years))), np.full(len(upgrades), len(years)))
    first_row: dict[str, int] = {}
    columns = table.whole("year") - years.start, table.text("kind"), table.text("id")
    amounts = table.number("amount_keur")
    for row, (year, kind, name) in enumerate(zip(*columns, strict=True)):
        if year >= until:
            continue
        if kind == "local" and name in district_index:
            plan.spend_keur[district_index[name], year] += amounts[row]
        elif kind == "upgrade" and name in upgrade_index:
            plan.upgrade_year[upgrade_index[name]] = year
            if first_row.setdefault(name, row) != row:
                earlier = table.line(first_row[name])
                table.refuse(row, "id", f"an upgrade is built once, and row {earlier} builds it")
    return plan


def read_plan(instance: Instance, tables: Tables[Any]) -> Plan:
    districts = [district.id for district in instance.districts]
    upgrades = [upgrade.id for upgrade in instance.upgrades]
    check_investments(tables["plan"], districts, upgrades)
    years = range(instance.years[0], instance.years[-1] + 1)
    return read_investments(tables["plan"], districts, upgrades, years, len(years))


def write_plan(instance: Instance, plan: Plan) -> QualityPlan:
    message = QualityPlan()
    for index, year in enumerate(instance.years):
        for district in np.flatnonzero(plan.spend_keur[:, index]):
            name, amount = instance.districts[district].id, plan.spend_keur[district, index]
            message.plan.add(year=year, kind="local", id=name, amount_keur=amount)
        for built in np.flatnonzero(plan.upgrade_year == index):
            upgrade = instance.upgrades[built]
            message.plan.add(
                year=year, kind="upgrade", id=upgrade.id, amount_keur=upgrade.cost_keur
            )
    return message
