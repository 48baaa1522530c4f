"""The rules on input that the schema cannot state. Any cell may be blank or wrong here."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gridwright.problems.numerics.tolerances import NOISE_SHARE
from gridwright.problems.quality.instance import ROUNDING_GAIN_MIN, Instance
from gridwright.tables import Table, Tables, parse_cell, suggest

MAX_JOINT_OUTCOMES = 10**6


def check(tables: Tables[Any]) -> None:
    _check_years(tables)
    _check_stage_order(tables["stages"])
    _check_first_bands(tables["rates"])
    _check_standards(tables)
    _check_windows(tables["upgrades"], _years(tables))
    _check_outcomes(tables)
    _check_history(tables)
    districts = tables["districts"].text("district")
    upgrades = tables["upgrades"].text("upgrade")
    check_investments(tables["committed"], districts, upgrades)


def check_projects(instance: Instance, table: Table) -> None:
    """Refuse districts whose projects could take CML below 0, or are too many to enumerate."""
    largest = max(1.0, float(instance.outcomes.factor.max()))
    for row, district in enumerate(instance.districts):
        is_open = instance.committed.upgrade_year[district.upgrades] >= instance.num_closed
        local = instance.remaining_programme(row).gain_min[-1]
        gain = largest * (local + district.upgrade_gain_min[is_open].sum())
        if gain > district.start_cml_min + ROUNDING_GAIN_MIN:
            table.error(
                f"the remaining stages and upgrades of district {district.id!r} may gain "
                f"{gain:.6g} minutes (at multiplier {largest:g}); that must not exceed its CML "
                f"of {district.start_cml_min:.6g}",
                row,
                "cml_min",
            )
        each = len(instance.outcomes.probability)
        count = int(is_open.sum())
        if each ** (count + 1) > MAX_JOINT_OUTCOMES:
            table.error(
                f"district {district.id!r} has {count} upgrades and so {each}^{count + 1} joint "
                f"outcomes; at most {MAX_JOINT_OUTCOMES:,} are allowed, so merge upgrades or "
                "list fewer gain_multipliers",
                row,
                "district",
            )


def numbers_in(text: str) -> list[float]:
    """The numbers of a list separated by semicolons; raises `ValueError`."""
    return [float(parse_cell(part.strip(), float)) for part in text.split(";")]


def rows_by(table: Table, group: str, order: str) -> dict[str, list[int]]:
    """The rows of each value of one column, sorted by another."""
    groups: dict[str, list[int]] = defaultdict(list)
    names = table.text(group)
    for row in np.argsort(table.number(order), kind="stable").tolist():
        groups[names[row]].append(row)
    return groups


def _years(tables: Tables[Any]) -> list[int]:
    return sorted({year for year in tables["years"].cells("year") if year is not None})


def _check_years(tables: Tables[Any]) -> None:
    table = tables["years"]
    years = _years(tables)
    if not years or not table.given("year").all():
        return
    for earlier, later in pairwise(years):
        if later != earlier + 1:
            row = table.cells("year").index(later)
            table.refuse(row, "year", f"years must be consecutive, and {earlier + 1} is missing")
    closed = tables.setting_values()["last_closed_year"]
    if closed is not None and closed not in years:
        allowed = f"must be a year of the horizon, {years[0]} to {years[-1]}"
        tables.refuse_setting("last_closed_year", allowed)


def _check_stage_order(table: Table) -> None:
    ends = table.number("up_to_keur")
    is_placed = table.given("stage") & table.given("district")
    for rows in rows_by(table, "district", "stage").values():
        for earlier, row in pairwise(rows):
            if is_placed[row] and ends[row] < ends[earlier]:
                allowed = f"it is cumulative, so must be at least the {ends[earlier]:g} of row"
                table.refuse(row, "up_to_keur", f"{allowed} {table.line(earlier)}")


def _check_first_bands(table: Table) -> None:
    starts = table.number("from_min")
    for name, rows in rows_by(table, "class", "from_min").items():
        if name and (starts[rows] > 0).all():
            table.refuse(rows[0], "from_min", f"the first band of class {name!r} must start at 0")


def _check_standards(tables: Tables[Any]) -> None:
    table = tables["standards"]
    standard = table.number("standard_min")
    too_wide = (table.number("band_below_min") > standard) & (standard >= 0)
    table.refuse(too_wide, "band_below_min", "must be at most standard_min")
    if len(table):
        _require_rows(tables, table, _years(tables), "every district needs one for every year")


def _check_windows(table: Table, years: list[int]) -> None:
    is_empty = table.number("first_year") > table.number("last_year")
    table.refuse(is_empty, "first_year", "must not be after last_year")
    if years:
        is_outside = (table.number("first_year") > years[-1]) | (
            table.number("last_year") < years[0]
        )
        for row in np.flatnonzero(is_outside & ~is_empty).tolist():
            message = f"its years lie outside {years[0]} to {years[-1]}, so it can never be built"
            table.warn(message, row, "upgrade")


def _check_outcomes(tables: Tables[Any]) -> None:
    multipliers = _listed(tables, "gain_multipliers", math.inf, "numbers of at least 0")
    if not tables.message.settings.gain_probabilities:
        return
    chances = _listed(tables, "gain_probabilities", 1.0, "numbers from 0 to 1")
    if chances and multipliers and len(chances) != len(multipliers):
        allowed = f"must have one probability for each of the {len(multipliers)} gain_multipliers"
        tables.refuse_setting("gain_probabilities", allowed)
    elif chances and abs(math.fsum(chances) - 1.0) > NOISE_SHARE:
        allowed = f"must sum to 1, not {math.fsum(chances):.12g}"
        tables.refuse_setting("gain_probabilities", allowed)


def _listed(tables: Tables[Any], setting: str, most: float, allowed: str) -> list[float]:
    try:
        numbers = numbers_in(getattr(tables.message.settings, setting))
    except ValueError:
        numbers = []
    if numbers and all(0 <= number <= most for number in numbers):
        return numbers
    tables.refuse_setting(setting, f"must be {allowed}, separated by semicolons")
    return []


def _check_history(tables: Tables[Any]) -> None:
    table = tables["history"]
    years = _years(tables)
    closed = tables.setting_values()["last_closed_year"]
    if not years or (closed is not None and closed not in years):
        return
    first_open = years[0] if closed is None else closed + 1
    closed_years = [year for year in years if year < first_open]
    _require_rows(tables, table, closed_years, "a closed year needs every district's observed CML")
    if len(unused := np.flatnonzero(table.number("year") >= first_open)):
        message = f"history from {first_open} on is ignored until last_closed_year closes its year"
        table.warn(message, int(unused[0]), "year")
    if len(unused := np.flatnonzero(tables["committed"].number("year") >= first_open)):
        message = (
            f"what is committed from {first_open} on is ignored until last_closed_year closes its "
            "year; to force it into the plan, use the table pins"
        )
        # In re-planning, the last plan is often copied whole.
        tables["committed"].warn(message, int(unused[0]), "year", minor=closed is not None)


def _require_rows(tables: Tables[Any], table: Table, years: list[int], reason: str) -> None:
    if table.is_unreadable("district") or table.is_unreadable("year"):
        return
    given = set(zip(table.cells("district"), table.cells("year"), strict=True))
    for name in filter(None, dict.fromkeys(tables["districts"].text("district"))):
        if missing := [str(year) for year in years if (name, year) not in given]:
            table.error(f"district {name!r} has no row for year {', '.join(missing)}; {reason}")


_MAX_KEUR = 1e15


_MAX_SUGGESTIONS = 5


def check_investments(table: Table, districts: Sequence[str], upgrades: Sequence[str]) -> None:
    """Refuse unknown ids and impossible local amounts."""
    known = {"local": ("district", set(districts)), "upgrade": ("upgrade", set(upgrades))}
    unknown = 0
    for row, (kind, name) in enumerate(zip(table.text("kind"), table.text("id"), strict=True)):
        if kind in known and name and name not in known[kind][1]:
            noun, names = known[kind]
            unknown += 1
            hint = suggest(name, sorted(names)) if unknown <= _MAX_SUGGESTIONS else ""
            table.refuse(row, "id", f"unknown {noun}: it must be in {noun}s{hint}")
    is_local = np.array([kind == "local" for kind in table.text("kind")], dtype=np.bool_)
    amount = table.number("amount_keur")
    table.refuse(is_local & ~(amount >= 0), "amount_keur", "local spending must be at least 0")
    table.refuse(is_local & (amount > _MAX_KEUR), "amount_keur", f"must be at most {_MAX_KEUR:g}")
