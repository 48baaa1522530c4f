"""An instance as the searches take it: only what can matter, in a unit of money that suits them.

The searches have absolute thresholds, and their LPs suffer from numbers of very different sizes.
So money is counted in a unit that makes a typical project cost about 1,000, and huge numbers that
stand for "no limit" are cut down. Every cut keeps an optimal plan, so bounds remain valid.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.numerics.scaling import power_of_two
from gridwright.problems.quality.evaluator import pin_tolerance
from gridwright.problems.quality.instance import District, Instance, Plan, Programme, Tariff

_TYPICAL_COST = 1000.0


class Limit(NamedTuple):
    """Limits as stated, and as far as the evaluator's tolerance moves them."""

    stated: Floats
    tolerated: Floats

    def get(self, *, tolerant: bool) -> Floats:
        return self.tolerated if tolerant else self.stated


class Normalised:
    """Years count from the first open one, and `never` is the year after the last.

    Attributes
    ----------
    original, instance, unit_keur
        The user's instance; the same without pins and with money in the new unit; that unit.
    programmes
        What is left of each district's programme, as far as it is worth following.
    upgrade_options
        The years in which each upgrade may be built, and `never` unless a pin forces it.
    budgets, region_of
        A row for each region, an unlimited one for the other districts, and last the total.
    min_spend, max_spend
        What the pins ask of each district in each year, and last of all open years together.
    is_contradictory
        Whether some pin cannot hold, whatever else the plan does.
    """

    def __init__(self, original: Instance) -> None:
        self.original = original
        self.never = original.num_years - original.num_closed
        budgets = [region.budget_keur for region in original.regions]
        budgets += [np.full(original.num_years, np.inf), original.budget_keur]
        stated = np.array(budgets)[:, original.num_closed :]
        tolerated = stated + original.money_tolerance_keur(stated)
        self.region_of = np.full(len(original.districts), len(original.regions))
        for index, region in enumerate(original.regions):
            self.region_of[region.districts] = index

        low, high, breaks_past = _spending_pins(original)
        stakes = np.array([_stake(original, district) for district in original.districts])
        affordable = np.minimum(tolerated[-1], tolerated[self.region_of]).sum(axis=1)
        programmes = [
            _useful_programme(original, index, *sizes)
            for index, sizes in enumerate(
                zip(stakes, affordable, low.stated.sum(axis=1), strict=True)
            )
        ]
        self.upgrade_options = _upgrade_options(original, tolerated[-1], stakes)
        is_too_dear = low.tolerated.max(axis=1) > affordable
        self.is_contradictory = is_too_dear.any() or (
            breaks_past or not all(self.upgrade_options) or (low.tolerated > high.tolerated).any()
        )

        can_build = [options != [self.never] for options in self.upgrade_options]
        costs = np.append(
            [each.spend_keur[-1] for each in programmes], original.upgrade_cost_keur[can_build]
        )
        sizes = np.sort(costs[costs > 0])
        typical = sizes[(len(sizes) - 1) // 2] if len(sizes) else original.money_scale_keur
        unit = self.unit_keur = float(power_of_two(typical / _TYPICAL_COST))
        self.instance = _in_unit(original, unit)
        self.programmes = [Programme(each.spend_keur / unit, each.gain_min) for each in programmes]
        self.min_spend = Limit(low.stated / unit, low.tolerated / unit)

        def upper_limit(limit: Limit) -> Limit:
            """One that is far above the cost of everything together is none."""
            return Limit(*np.where(limit.stated <= 2 * costs.sum(), np.array(limit) / unit, np.inf))

        self.max_spend = upper_limit(high)
        self.budgets = upper_limit(Limit(stated, tolerated))


def _stake(instance: Instance, district: District) -> float:
    """The most that a district's payments can improve, as money spent in the last year."""
    highest = max(district.start_cml_min, district.known_cml_min.max(initial=0.0))
    reward = np.minimum(district.max_reward_keur, district.tariff.value(district.standard_min))
    penalty = np.minimum(district.max_penalty_keur, district.tariff.value(np.array(highest)))
    return float((reward + penalty) @ instance.reward_worth / instance.discount[-1])


def _useful_programme(
    instance: Instance, index: int, stake: float, affordable: float, pinned: float
) -> Programme:
    """Spending more than the stake beyond what ceilings and pins need is worse than stopping there.

    A pin may ask for spending that gains nothing, so a last, flat stage makes room for that.
    """
    district = instance.districts[index]
    programme = instance.remaining_programme(index)
    counts = instance.ceiling_factor > 0
    needs = (district.start_cml_min - district.ceiling_min)[counts] / instance.ceiling_factor[
        counts
    ]
    needed = programme.spending_for(needs.max(initial=0.0))
    end = min(needed + pinned + stake, 2 * affordable, programme.spend_keur[-1])
    spend = np.append(programme.spend_keur[programme.spend_keur < end], end)
    gain = programme.gain(spend)
    count = int(gain.argmax()) + 1  # The stages after this corner gain nothing.
    spend = spend[:count]
    gain = gain[:count]
    if pinned:
        return Programme(np.append(spend, spend[-1] + 2 * pinned), np.append(gain, gain[-1]))
    return Programme(spend, gain)


def _spending_pins(instance: Instance) -> tuple[Limit, Limit, bool]:
    """`min_spend` and `max_spend`, and whether what was spent in closed years breaks a pin."""
    closed = instance.num_closed
    horizon = instance.num_years
    count = len(instance.districts)
    shape = (2, count, horizon - closed + 1)
    low, high = np.zeros(shape), np.full(shape, np.inf)
    breaks_past = False
    for pin in instance.pins:
        districts, years = np.divmod(pin.members[pin.members < count * horizon], horizon)
        spent = float(instance.committed.spend_keur[districts, years].sum())
        pin_low = np.array([0.0, -pin_tolerance(instance, pin, pin.min)]) + pin.min - spent
        pin_high = np.array([0.0, pin_tolerance(instance, pin, pin.max)]) + pin.max - spent
        districts = districts[years >= closed]
        years = years[years >= closed] - closed
        if pin_high[1] < 0:
            breaks_past = True
        elif not pin.max:
            high[:, districts, years] = 0.0
        elif len(districts):
            place = slice(None), districts[0], years[0] if len(districts) == 1 else -1
            low[place] = np.maximum(low[place], pin_low)
            high[place] = np.minimum(high[place], pin_high.clip(0.0))
        elif pin.members[0] < count * horizon:
            breaks_past |= bool(pin_low[1] > 0)
    return Limit(*low), Limit(*high), breaks_past


def _upgrade_options(instance: Instance, budget_keur: Floats, stakes: Floats) -> list[list[int]]:
    closed = instance.num_closed
    horizon = instance.num_years
    # An upgrade that costs more than it can earn is built only for a ceiling or a pin.
    worth = np.zeros(len(instance.upgrades))
    for district, stake in zip(instance.districts, stakes, strict=True):
        has_ceiling = (district.ceiling_min < district.start_cml_min).any()
        worth[district.upgrades] += np.inf if has_ceiling else stake
    pins = [(pin, set(pin.members.tolist())) for pin in instance.pins]
    options = []
    for index, cost in enumerate(instance.upgrade_cost_keur):
        first = (len(instance.districts) + index) * horizon
        years = [t for t in instance.building_years(index) if cost <= budget_keur[t - closed]]
        years.append(int(instance.committed.upgrade_year[index]))
        for pin, members in pins:
            if not members.isdisjoint(range(first, first + horizon)):
                years = [
                    t for t in years if pin.min <= (t < horizon and first + t in members) <= pin.max
                ]
        if cost > worth[index] and horizon in years:
            years = [horizon]
        options.append([(t if t >= closed else horizon) - closed for t in years])
    return options


def _in_unit(instance: Instance, unit: float) -> Instance:
    replace = dataclasses.replace
    return replace(
        instance,
        budget_keur=instance.budget_keur / unit,
        districts=tuple(
            replace(
                each,
                programme=Programme(each.programme.spend_keur / unit, each.programme.gain_min),
                tariff=Tariff(each.tariff.from_min, each.tariff.keur_per_min / unit),
                max_reward_keur=each.max_reward_keur / unit,
                max_penalty_keur=each.max_penalty_keur / unit,
            )
            for each in instance.districts
        ),
        regions=tuple(replace(r, budget_keur=r.budget_keur / unit) for r in instance.regions),
        upgrades=tuple(replace(u, cost_keur=u.cost_keur / unit) for u in instance.upgrades),
        committed=Plan(instance.committed.spend_keur / unit, instance.committed.upgrade_year),
        pins=(),
    )
