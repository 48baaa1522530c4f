"""The settings and cells that cannot change an instance's answer, and why."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridwright.problems.automation.devices import BREAKER, GUARD, INDICATOR, SMART, SWITCH
from gridwright.problems.automation.instance import Instance
from gridwright.problems.changes.unused import Unused, idle, overruled
from gridwright.tables import Tables

_PRICED = {BREAKER: "breaker", GUARD: "cable_guard", SMART: "smart_substation", SWITCH: "switch"}
_OWN_PRICE = "candidates.cost_eur takes its place"
_OWN_RATE = "sections.failures_per_year takes its place"


def unused(tables: Tables[Any], instance: Instance) -> Iterator[Unused]:
    yield from _prices(tables, instance)
    yield from _failure_rates(tables)
    yield from _transfers(instance)
    yield from _targets(instance)
    if len(tables["candidates"]):
        reason = "the table candidates lists what may be bought"
        yield overruled("guard_max_km nodes.upgradable sections.guardable", reason)
    kinds = {device.kind for device in (*instance.installed, *instance.candidates)}
    if GUARD not in kinds:
        yield idle("guard_prevention", "no cable guard is installed or may be bought")
    if INDICATOR not in kinds:
        yield idle("indicator_value_eur", "no fault indicator is installed")
    is_supplied = ~tables["nodes"].flag("source")
    yield overruled("nodes.network", "a node is in the network of its source", is_supplied)
    is_no_station = ~is_supplied | tables["nodes"].flag("joint")
    yield idle("nodes.upgradable", "a source or a joint is no candidate", is_no_station)
    sections = tables["sections"]
    is_unguardable = sections.flag("overhead") | sections.given("open_at")
    yield idle("sections.guardable", "no guard covers an overhead line or a tie", is_unguardable)


def _prices(tables: Tables[Any], instance: Instance) -> Iterator[Unused]:
    candidates, nodes = tables["candidates"], tables["nodes"]
    listed, has_price = np.array(candidates.text("device"), str), candidates.given("cost_eur")
    offered = {device.kind for device in instance.candidates}
    for kind, name in _PRICED.items():
        if kind not in offered:
            yield idle(f"{name}_cost_eur", f"no {name} is among the candidates")
        elif kind != SMART:
            yield overruled(f"{name}_cost_eur", _OWN_PRICE, has_price[listed == name])
    node_ids = instance.network.node_ids
    smart = [node_ids[device.node] for device in instance.candidates if device.kind == SMART]
    is_candidate = np.isin(nodes.text("node"), smart)
    is_priced = np.zeros(len(nodes), dtype=np.bool_)
    is_priced[candidates.index("node")[has_price & (listed == _PRICED[SMART])]] = True
    yield overruled("nodes.smart_cost_eur", _OWN_PRICE, is_priced)
    yield idle("nodes.smart_cost_eur", "no smart substation may be bought there", ~is_candidate)
    yield overruled(
        "smart_substation_cost_eur",
        "candidates.cost_eur or nodes.smart_cost_eur takes its place",
        (is_priced | nodes.given("smart_cost_eur"))[is_candidate],
    )


def _failure_rates(tables: Tables[Any]) -> Iterator[Unused]:
    sections = tables["sections"]
    has_rate, is_overhead = sections.given("failures_per_year"), sections.flag("overhead")
    may_fail = has_rate | (sections.number("length_km") > 0)
    for kind, rows in (("cable", may_fail & ~is_overhead), ("overhead", may_fail & is_overhead)):
        setting = f"{kind}_failures_per_km_year"
        yield overruled(setting, _OWN_RATE, has_rate[rows])
        yield idle(setting, f"no {kind} section has a length", not rows.any())
    # Both columns also decide which cable guards are derived.
    share = has_rate / (1 if len(tables["candidates"]) else 2)
    reason = "sections.failures_per_year gives the failure rate"
    yield overruled("sections.length_km sections.overhead", reason, share)


def _transfers(instance: Instance) -> Iterator[Unused]:
    network = instance.network
    ratings = "nodes.load_kva sections.capacity_kva"
    if not network.is_tie.any():
        yield idle(f"max_ties max_splits {ratings}", "no section is a tie, so no load is moved")
    elif not instance.settings.max_ties:
        yield idle(f"max_splits {ratings}", "max_ties is 0, so no load is moved")
    if np.isinf(network.capacity_kva).all():
        yield idle("nodes.load_kva", "no section has a capacity_kva")
    if not network.load_kva.any():
        yield idle("sections.capacity_kva", "no node has a load_kva")


def _targets(instance: Instance) -> Iterator[Unused]:
    settings = instance.settings
    if settings.HasField("max_saidi_min") and settings.HasField("max_cml_per_year"):
        if settings.max_cml_per_year > instance.target_cml:
            yield overruled("max_cml_per_year", "max_saidi_min is the stricter target")
        if settings.max_saidi_min * instance.customers > instance.target_cml:
            yield overruled("max_saidi_min", "max_cml_per_year is the stricter target")
