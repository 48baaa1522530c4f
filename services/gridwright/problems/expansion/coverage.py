"""Warns of the outages, years and hours that an instance seems to ask for, and leaves out."""

import itertools
from typing import Any

import numpy as np

from gridwright.problems.expansion.instance import Instance
from gridwright.problems.wording import listing
from gridwright.tables import Tables
from gridwright.tables.findings import SETTINGS, quote

_HOURS_OF_A_LEAP_YEAR = 8784
_MAX_HOURS_OF_SHARES = 101
"""Hours that add up to no more than this look like shares or percentages of a year."""


def warn_of_gaps(tables: Tables[Any], instance: Instance) -> None:
    checked = {scenario.stage for scenario in instance.scenarios}
    if idle := [stage.name for place, stage in enumerate(instance.stages) if place not in checked]:
        tables["stages"].warn(
            f"no scenario holds in {', '.join(idle)}, so nothing is checked there"
        )
    _warn_of_hours(tables, instance, checked)
    if instance.n_minus_1:
        _warn_of_outages(tables, instance, checked)
        _warn_of_absent_circuits(tables, instance)
    elif instance.contingencies:
        tables["contingencies"].warn("these outages are not checked, since security is not n-1")
    if instance.is_staged:
        _warn_of_years(tables, instance)
        _warn_of_generators(tables, instance)


def hours_by_stage(instance: Instance) -> list[float]:
    """The hours of a year that each stage's scenarios stand for."""
    hours = [0.0] * len(instance.stages)
    for scenario in instance.scenarios:
        hours[scenario.stage] += scenario.hours
    return hours


def _warn_of_hours(tables: Tables[Any], instance: Instance, checked: set[int]) -> None:
    table, hours = tables["scenarios"], hours_by_stage(instance)
    if not any(hours):
        if instance.value_of_lost_load is not None:
            message = "value_of_lost_load has no effect: no scenario has hours"
            tables.findings.warn(message, SETTINGS)
        return
    if max(hours) > _HOURS_OF_A_LEAP_YEAR:
        table.warn(f"the hours of one year add up to {max(hours):,.6g}")
    if (least := min(filter(None, hours))) <= _MAX_HOURS_OF_SHARES:
        table.warn(
            f"the hours of one year add up to only {least:g}; they are hours and no shares, and "
            "a year has 8,760"
        )
    free = [instance.stages[p] for p in sorted(checked) if not hours[p]]
    if instance.operating_weights and (names := [stage.name for stage in free if stage.years]):
        table.warn(f"no scenario has hours in {listing(names)}, so operation costs nothing there")


def _warn_of_outages(tables: Tables[Any], instance: Instance, checked: set[int]) -> None:
    circuits = instance.circuits
    secured = {
        s.stage for index, s in enumerate(instance.scenarios) if not instance.is_priced(index)
    }
    if not secured:
        message = "n-1 has no effect: every scenario is priced; add one with 0 hours to check it"
    elif not instance.is_at_risk(circuits.existing + circuits.max_new).any():
        message = "n-1 has no effect: contingency is false for every circuit"
    elif names := [instance.stages[place].name for place in sorted(checked - secured)]:
        message = (
            f"n-1 is not checked in {listing(names)}: every scenario there is priced; add one "
            "with 0 hours"
        )
    else:
        return
    tables.findings.warn(message, SETTINGS)


def _warn_of_absent_circuits(tables: Tables[Any], instance: Instance) -> None:
    table, circuits = tables["contingencies"], instance.circuits
    can_be_built = (circuits.max_new > 0) & (circuits.first_stage < len(instance.stages))
    absent = np.flatnonzero((circuits.existing == 0) & ~can_be_built)
    if rows := np.flatnonzero(np.isin(table.index("circuit"), absent)).tolist():
        outages, types = table.text("contingency"), table.text("circuit")
        named = dict.fromkeys(f"{quote(types[row])} in {quote(outages[row])}" for row in rows)
        table.warn(
            "a circuit that neither exists nor can be built in any stage cannot fail, so its "
            f"loss checks nothing: {listing(list(named))}",
            rows[0],
            "circuit",
        )


def _warn_of_years(tables: Tables[Any], instance: Instance) -> None:
    table = tables["stages"]
    for stage, later in itertools.pairwise(instance.stages):
        row, end = table.text("stage").index(stage.name), stage.year + stage.years
        if end > later.year:
            table.warn(
                f"the years of {quote(stage.name)} run to {end - 1} and overlap with "
                f"{quote(later.name)}, so operation in {_span(later.year, end - 1)} counts twice",
                row,
                "years",
            )
        elif end < later.year and instance.operating_weights:
            table.warn(
                f"the years of {quote(stage.name)} end before {quote(later.name)} begins, so "
                f"operation in {_span(end, later.year - 1)} is not counted",
                row,
                "years",
            )


def _warn_of_generators(tables: Tables[Any], instance: Instance) -> None:
    """A stage is checked in its first year only, with the generators of that year."""
    table = tables["generators"]
    names = table.text("generator")
    first, last = table.number("first_year", -np.inf), table.number("last_year", np.inf)
    is_counted = np.zeros(len(table), dtype=np.bool_)
    for stage, later in itertools.zip_longest(instance.stages, instance.stages[1:]):
        end = (later.year if later else stage.year + stage.years) - 1
        is_in = (first <= stage.year) & (stage.year <= last)
        is_counted |= is_in
        if len(rows := np.flatnonzero(is_in & (last < end)).tolist()):
            gone = int(last[rows].min()) + 1
            table.warn(
                f"stage {quote(stage.name)} counts on {listing([quote(names[r]) for r in rows])} "
                f"until {end}, past the last year in service, so the load may not be served in "
                f"{_span(gone, end)}; add a stage for {gone}",
                rows[0],
                "last_year",
            )
    is_between = ~is_counted & (first <= end) & (last >= instance.stages[0].year)
    if rows := np.flatnonzero(is_between).tolist():
        listed = listing([quote(names[row]) for row in rows])
        message = f"no stage's year falls in the years of {listed}, which no stage counts on"
        table.warn(message, rows[0], "first_year")


def _span(first: int, last: int) -> str:
    return str(first) if first == last else f"{first} to {last}"
