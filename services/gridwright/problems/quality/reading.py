"""From checked tables to the typed instance, and plans to and from their table."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.changes.pins import PINS, read_pins
from gridwright.problems.quality.checks import (
    check_investments,
    check_projects,
    numbers_in,
    rows_by,
)
from gridwright.problems.quality.decisions import decisions
from gridwright.problems.quality.instance import (
    District,
    Instance,
    Outcomes,
    Plan,
    Programme,
    Region,
    Tariff,
    Upgrade,
)
from gridwright.tables import Table, Tables
from gridwright.v1.quality_pb2 import QualityPlan


def build(tables: Tables[Any]) -> Instance:
    settings = tables.message.settings
    given_years = tables["years"].whole("year")
    order = np.argsort(given_years)
    years = range(int(given_years.min()), int(given_years.max()) + 1)
    is_replanning = settings.HasField("last_closed_year")
    num_closed = years.index(settings.last_closed_year) + 1 if is_replanning else 0
    ids = tables["districts"].text("district"), tables["upgrades"].text("upgrade")
    instance = Instance(
        years=tuple(years),
        budget_keur=tables["years"].number("budget_keur", np.inf)[order],
        instalments=np.maximum(tables["years"].whole("penalty_instalments"), 1)[order],
        districts=tuple(_districts(tables, years, num_closed)),
        regions=tuple(_regions(tables, years)),
        upgrades=tuple(_upgrades(tables, years)),
        num_closed=num_closed,
        committed=read_investments(tables["committed"], *ids, years, num_closed),
        outcomes=_outcomes(settings, len(years)),
        maximises_expectation=settings.objective == "expected",
        discount_rate=settings.discount_rate,
        average_years=settings.average_years,
        payment_lag_years=settings.payment_lag_years,
        pays_from_band_edge=settings.pay_from == "band_edge",
        limits_worst_case=settings.limit_basis == "worst",
        tolerance_min=settings.tolerance_min,
        samples=settings.samples,
        sample_seed=settings.sample_seed,
        cvar_level=settings.cvar_level,
    )
    check_projects(instance, tables["districts"])
    if not len(tables["stages"]) and not instance.upgrades:
        tables["stages"].warn("there are no stages and no upgrades, so nothing can be invested in")
    return dataclasses.replace(instance, pins=read_pins(tables[PINS], lambda: decisions(instance)))


def _districts(tables: Tables[Any], years: range, num_closed: int) -> Iterator[District]:
    table = tables["districts"]
    standards = tables["standards"]
    gains = tables["upgrade_gains"]
    place = standards.index("district"), standards.whole("year") - years.start

    def by_year(column: str) -> Floats:
        values = np.empty((len(table), len(years)))
        values[place] = standards.number(column, np.inf)
        return values

    standard, ceiling = by_year("standard_min"), by_year("limit_min")
    reward_edge = standard - by_year("band_below_min")
    penalty_edge = standard + by_year("band_above_min")
    max_reward, max_penalty = by_year("max_reward_keur"), by_year("max_penalty_keur")
    if tables.message.settings.final_limit == "standard":
        ceiling[:, -1] = np.minimum(ceiling[:, -1], standard[:, -1])
    ceiling[:, :num_closed] = np.inf
    known = _known_cml(tables, years, num_closed)
    start = known[:, -1] if num_closed else table.number("cml_min")
    gaining = gains.index("district")
    upgrade = gains.index("upgrade")
    gain = gains.number("gain_min")
    parts = zip(table.text("district"), _programmes(tables), _tariffs(tables), strict=True)
    names = table.text("name")
    for row, (name, programme, tariff) in enumerate(parts):
        touches = (gaining == row) & (gain > 0)
        yield District(
            id=name,
            programme=programme,
            tariff=tariff,
            known_cml_min=known[row],
            start_cml_min=float(start[row]),
            standard_min=standard[row],
            reward_edge_min=reward_edge[row],
            penalty_edge_min=penalty_edge[row],
            max_reward_keur=max_reward[row],
            max_penalty_keur=max_penalty[row],
            ceiling_min=ceiling[row],
            upgrades=upgrade[touches],
            upgrade_gain_min=gain[touches],
            name=names[row],
        )


def _known_cml(tables: Tables[Any], years: range, num_closed: int) -> Floats:
    history = tables["history"]
    lead = tables.message.settings.average_years - 1
    known = np.repeat(tables["districts"].number("cml_min")[:, None], lead + num_closed, axis=1)
    column = history.whole("year") - years.start + lead
    used = (column >= 0) & (column < lead + num_closed)
    known[history.index("district")[used], column[used]] = history.number("cml_min")[used]
    return known


def _programmes(tables: Tables[Any]) -> Iterator[Programme]:
    stages = tables["stages"]
    ends = stages.number("up_to_keur")
    slopes = stages.number("gain_min_per_keur")
    rows = rows_by(stages, "district", "stage")
    for name in tables["districts"].text("district"):
        lengths = np.diff(ends[rows[name]], prepend=0.0)
        gains = np.cumsum(lengths * slopes[rows[name]])
        is_real = lengths > 0
        yield Programme(np.append(0.0, ends[rows[name]][is_real]), np.append(0.0, gains[is_real]))


def _tariffs(tables: Tables[Any]) -> Iterator[Tariff]:
    rates = tables["rates"]
    districts = tables["districts"]
    kinds = ("nondomestic", "domestic")
    prices = np.column_stack([rates.number(f"{kind}_keur_per_mw_min") for kind in kinds])
    loads = np.column_stack([districts.number(f"{kind}_mw") for kind in kinds])
    starts = rates.number("from_min")
    rows = rows_by(rates, "class", "from_min")
    for name, load in zip(districts.text("class"), loads, strict=True):
        yield Tariff(starts[rows[name]], prices[rows[name]] @ load)


def _regions(tables: Tables[Any], years: range) -> Iterator[Region]:
    table = tables["region_budgets"]
    region_of = np.array(tables["districts"].text("region"))
    year = table.whole("year") - years.start
    amount = table.number("budget_keur")
    for name, rows in rows_by(table, "region", "year").items():
        budget = np.full(len(years), np.inf)
        budget[year[rows]] = amount[rows]
        yield Region(name, np.flatnonzero(region_of == name), budget)


def _upgrades(tables: Tables[Any], years: range) -> Iterator[Upgrade]:
    table = tables["upgrades"]
    return map(
        Upgrade,
        table.text("upgrade"),
        table.number("cost_keur").tolist(),
        (table.whole("first_year", years[0]) - years.start).tolist(),
        (table.whole("last_year", years[-1]) - years.start).tolist(),
        table.text("name"),
    )


def _outcomes(settings: Any, num_years: int) -> Outcomes:
    """By multiplier, success before failure: the order that the Monte Carlo draws rely on."""
    multipliers = numbers_in(settings.gain_multipliers)
    chances = [1 / len(multipliers)] * len(multipliers)
    if settings.gain_probabilities:
        chances = numbers_in(settings.gain_probabilities)
    failure = settings.failure_probability
    probability = np.outer(chances, [1 - failure, failure]).ravel()
    delivers = np.array([np.ones(num_years), np.arange(num_years) >= settings.failure_years])
    factor = np.multiply.outer(multipliers, delivers).reshape(-1, num_years)
    return Outcomes(probability[probability > 0], factor[probability > 0])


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
            name = instance.districts[district].id
            amount = plan.spend_keur[district, index]
            message.plan.add(year=year, kind="local", id=name, amount_keur=amount)
        for built in np.flatnonzero(plan.upgrade_year == index):
            upgrade = instance.upgrades[built]
            message.plan.add(
                year=year, kind="upgrade", id=upgrade.id, amount_keur=upgrade.cost_keur
            )
    return message
