"""The settings and cells that cannot change an instance's answer, and why."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridwright.problems.changes.unused import Unused, idle, overruled
from gridwright.problems.quality.checks import rows_by
from gridwright.problems.quality.instance import Instance
from gridwright.tables import Tables


def unused(tables: Tables[Any], instance: Instance) -> Iterator[Unused]:
    yield from _in_time(tables, instance)
    yield from _in_regulation(tables, instance)
    settings = tables.message.settings
    if not settings.failure_probability:
        yield idle("failure_years", "failure_probability is 0")
    if not settings.failure_years:
        yield idle("failure_probability", "failure_years is 0")
    is_empty = np.zeros(len(tables["stages"]), dtype=np.bool_)
    ends = tables["stages"].number("up_to_keur")
    for rows in rows_by(tables["stages"], "district", "stage").values():
        is_empty[rows] = np.diff(ends[rows], prepend=0.0) == 0
    yield idle("stages.gain_min_per_keur", "by up_to_keur, that stage takes no money", is_empty)
    if not instance.regions:
        yield idle("districts.region", "there is no table region_budgets")
    yield overruled(
        "committed.amount_keur",
        "an upgrade costs upgrades.cost_keur",
        np.isin(tables["committed"].text("kind"), ["upgrade"]),
    )


def _in_time(tables: Tables[Any], instance: Instance) -> Iterator[Unused]:
    first_open = instance.years[0] + instance.num_closed
    for table, column in (
        ("years", "budget_keur"),
        ("region_budgets", "budget_keur"),
        ("standards", "limit_min"),
    ):
        is_closed = tables[table].whole("year") < first_open
        yield idle(f"{table}.{column}", "by last_closed_year, that year is over", is_closed)
    for table, names in (
        ("committed", "committed.kind committed.id committed.amount_keur"),
        ("history", "history.district history.cml_min"),
    ):
        is_open = tables[table].whole("year") >= first_open
        yield idle(names, "last_closed_year does not close that year", is_open)
    is_early = tables["history"].whole("year") <= instance.years[0] - instance.average_years
    yield idle("history.cml_min", "average_years does not reach back to that year", is_early)
    if instance.num_closed:
        reason = "the plan starts from history.cml_min of the last closed year"
        yield overruled("districts.cml_min", reason)
    is_built = instance.committed.upgrade_year < instance.num_closed
    reason = "the table committed has built that upgrade"
    yield overruled("upgrades.first_year upgrades.last_year", reason, is_built)
    reason += ", so history shows its gain"
    yield idle("upgrade_gains.gain_min", reason, is_built[tables["upgrade_gains"].index("upgrade")])


def _in_regulation(tables: Tables[Any], instance: Instance) -> Iterator[Unused]:
    standards = tables["standards"]
    is_unused = ~np.isin(tables["rates"].text("class"), tables["districts"].text("class"))
    yield idle("rates.*", "no district is of that class", is_unused)
    if not (standards.number("band_below_min").any() or standards.number("band_above_min").any()):
        yield idle("pay_from", "no standard has a dead band")
    if all(np.isinf(district.ceiling_min).all() for district in instance.districts):
        yield idle("limit_basis", "no open year has a ceiling, by limit_min or final_limit")
    is_last = standards.whole("year") == instance.years[-1]
    limit, standard = standards.number("limit_min"), standards.number("standard_min")
    if tables.message.settings.final_limit == "standard":
        reason = "final_limit makes the standard the ceiling of the last year"
        yield overruled("standards.limit_min", reason, is_last & (limit > standard))
        reason = "standards.limit_min of the last year is stricter"
        yield overruled("final_limit", reason, bool((limit < standard)[is_last].all()))
