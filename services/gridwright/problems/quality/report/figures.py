"""The problem's part of a report: money by year, districts against their standards, and risk."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gridwright.problems import display, sampling
from gridwright.problems.arrays import Floats
from gridwright.problems.display import BLUE, GREEN, GREY, ORANGE, RED, Chart, Section, format_value
from gridwright.problems.quality.instance import District, Instance, Plan
from gridwright.problems.quality.regulation import Settlement, nominal_settlements
from gridwright.problems.quality.report.summary import project_risks
from gridwright.problems.quality.uncertainty import Outlook
from gridwright.problems.result import Result
from gridwright.tables import Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_PANELS, _PANELS_A_ROW = 20, 4
_DISTRICT_YEAR_COLUMNS = {
    "district": "District",
    "year": "Year",
    "spend_keur": "Local spending (k€)",
    "cml_min": "Minutes lost (CML)",
    "indicator_min": "Average judged (min)",
    "standard_min": "Standard (min)",
    "reward_edge_min": "Reward up to (min)",
    "penalty_edge_min": "Penalty above (min)",
    "reward_keur": "Reward (k€)",
    "penalty_keur": "Penalty (k€)",
}


def describe(instance: Instance, plan: Plan, result: Result) -> list[Section]:
    settlements = nominal_settlements(instance, plan)
    idle = nominal_settlements(instance, plan.before(instance.num_closed))
    names = {district.id: district.name or district.id for district in instance.districts}
    rows = [(names[str(row[0])], *row[1:]) for row in district_years(instance, plan).rows]
    table = Rows(list(_DISTRICT_YEAR_COLUMNS.values()), rows)
    return [
        _payments(instance, plan, settlements, idle),
        *_budgets(instance, plan),
        _districts(instance, plan, settlements, idle),
        Section("Every district, year by year", [table], collapsed=True),
        *_risk(instance, plan, result),
    ]


def district_years(instance: Instance, plan: Plan) -> Rows:
    """The nominal forecast, with rewards and penalties as assessed."""
    rows = []
    parts = zip(
        instance.districts, plan.spend_keur, nominal_settlements(instance, plan), strict=True
    )
    for district, spend, settlement in parts:
        columns = (
            spend,
            settlement.cml_min,
            settlement.indicator_min,
            district.standard_min,
            district.reward_edge_min,
            district.penalty_edge_min,
            settlement.reward_keur,
            settlement.penalty_keur,
        )
        values = np.column_stack(columns).round(6).tolist()
        rows += [(district.id, str(y), *row) for y, row in zip(instance.years, values, strict=True)]
    return Rows(list(_DISTRICT_YEAR_COLUMNS), rows)


def _year_labels(instance: Instance) -> list[str]:
    closed = instance.num_closed
    return [
        f"{year} (closed)" if index < closed else str(year)
        for index, year in enumerate(instance.years)
    ]


def _payments(
    instance: Instance, plan: Plan, settlements: list[Settlement], idle: list[Settlement]
) -> Section:
    rewards = np.sum([each.discounted_reward_keur for each in settlements], axis=0)
    penalties = np.sum([each.discounted_penalty_keur for each in settlements], axis=0)
    investment = instance.yearly_spend_keur(plan) * instance.discount
    idle_profit = np.sum(
        [s.discounted_reward_keur - s.discounted_penalty_keur for s in idle], axis=0
    )
    idle_profit[: instance.num_closed] -= investment[: instance.num_closed]
    profit = rewards - penalties - investment
    values = np.column_stack([rewards, penalties, investment, profit, idle_profit])
    values = np.vstack([values, values.sum(axis=0)])
    labels = [*_year_labels(instance), "Total"]
    header = ["Year", "Rewards", "Penalties", "Investment", "Profit", "Profit of doing nothing"]
    text = (
        f"If every project gains as stated, the plan's profit is {format_value(profit.sum())} k€, "
        f"against {format_value(idle_profit.sum())} k€ for doing nothing. Amounts are in k€, "
        f"discounted to {instance.years[0]}, and stand in the year that earned them."
    )
    if (instance.instalments > 1).any():
        text += " Penalties leave out the instalments that meeting a later standard cancels."
    rows = [(label, *row) for label, row in zip(labels, values.tolist(), strict=True)]
    return Section("Payments by year", [text, Rows(header, rows)])


def _budgets(instance: Instance, plan: Plan) -> Iterator[Section]:
    local = plan.spend_keur.sum(axis=0)
    labels = _year_labels(instance)

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        places = np.arange(instance.num_years)
        axes.bar(places, local, 0.6, color=BLUE, label="Local programmes")
        if (upgrades := instance.upgrade_spend_keur(plan)).any():
            axes.bar(places, upgrades, 0.6, bottom=local, color=ORANGE, label="Upgrades")
        if (capped := np.isfinite(instance.budget_keur)).any():
            left = places[capped] - 0.4
            axes.hlines(instance.budget_keur[capped], left, left + 0.8, RED, label="Budget")
        axes.set_xticks(places, labels, rotation=45 if instance.num_years > 10 else 0)
        axes.set(ylabel="Spending (k€)")
        display.group_thousands(axes)
        figure.legend(loc="outside upper center", ncols=3)

    yield Section("Budget use", [Chart("Spending and budget in each year", draw, 3.0)])
    rows = [
        (region.id, label, float(spent), float(budget))
        for region in instance.regions
        for label, spent, budget in zip(
            labels, plan.spend_keur[region.districts].sum(axis=0), region.budget_keur, strict=True
        )
        if np.isfinite(budget)
    ]
    if rows:
        header = ["Region", "Year", "Local spending (k€)", "Budget (k€)"]
        yield Section("Regional budgets", [Rows(header, rows)], collapsed=True)


def _districts(
    instance: Instance, plan: Plan, settlements: list[Settlement], idle: list[Settlement]
) -> Section:
    effect = [float(a.net_keur - b.net_keur) for a, b in zip(settlements, idle, strict=True)]
    shown = np.lexsort((-plan.spend_keur.sum(axis=1), -np.array(effect)))[:_MAX_PANELS]
    columns = min(_PANELS_A_ROW, len(shown))
    rows = math.ceil(len(shown) / columns)

    def draw(figure: "Figure") -> None:
        legend: dict[str, Any] = {}
        for place, index in enumerate(shown, start=1):
            axes = figure.add_subplot(rows, columns, place)
            _panel(axes, np.array(instance.years), instance.districts[index], settlements[index])
            legend |= dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
        above: Any = "outside upper center"  # Matplotlib's stubs lack this place.
        figure.legend(legend.values(), legend, loc=above, ncols=len(legend))
        figure.supylabel("Minutes lost per customer", fontsize="medium")

    has_band = any((d.reward_edge_min < d.penalty_edge_min).any() for d in instance.districts)
    band = "Near the standard, in the dead band, nothing is paid. Below that band"
    text = (
        f"The regulator judges a {instance.average_years}-year average of the minutes that each "
        f"customer is without supply (CML). {band if has_band else 'Below the standard'} the "
        "average earns a reward, and above it a penalty. The districts whose payments the plan "
        "changes most come first."
    )
    if len(shown) < len(settlements):
        text += f" {len(shown)} of {len(settlements):,} are drawn; the next table has them all."
    chart = Chart("Minutes lost against each district's standard", draw, 0.8 + 1.7 * rows)
    return Section("Districts against their standards", [text, chart])


def _panel(axes: "Axes", years: Floats, district: District, settlement: Settlement) -> None:
    edges = np.append(years - 0.5, years[-1] + 0.5)
    band: dict[str, Any] = {
        "baseline": district.reward_edge_min,
        "fill": True,
        "alpha": 0.25,
        "color": GREY,
    }
    axes.stairs(district.penalty_edge_min, edges, label="Dead band", **band)
    axes.hlines(district.standard_min, edges[:-1], edges[1:], GREEN, label="Standard")
    if (capped := np.isfinite(district.ceiling_min)).any():
        axes.plot(years[capped], district.ceiling_min[capped], "v", color=RED, label="Ceiling")
    axes.plot(years, settlement.cml_min, ".:", color=ORANGE, label="Each year")
    axes.plot(years, settlement.indicator_min, ".-", color=BLUE, label="Average judged")
    axes.set_title(
        (district.name or f"District {district.id}")[:32], fontsize="small", parse_math=False
    )
    ticks = years[:: math.ceil(len(years) / 4)]
    axes.set_xticks(ticks, [str(year) for year in ticks])
    axes.tick_params(labelsize="x-small")
    axes.use_sticky_edges = False


def _risk(instance: Instance, plan: Plan, result: Result) -> Iterator[Section]:
    risks = project_risks(instance)
    if not instance.samples or not risks or "simulation" in result.details:
        return
    outlook = Outlook(instance, plan)
    if not any(len(prospect.projects) for prospect in outlook.prospects):
        return
    profits = outlook.sample_profits(instance.samples, instance.sample_seed)
    statistics = sampling.statistics(profits, "low", instance.cvar_level)
    marks = {
        "Expected": outlook.expected_profit_keur,
        "1 in 20 is above": statistics["p95"],
        "1 in 20 is below": statistics["p05"],
    }
    text = (
        f"Projects may {risks}. These are "
        f"{instance.samples:,} samples of the plan's profit; the expected profit is exact."
    )
    chart = display.histogram_chart("Profit (k€)", sampling.histogram(profits), marks)
    yield Section("Profit under uncertainty", [text, chart])
