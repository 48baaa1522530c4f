"""From investment to CML, and from CML to payments. The last axis of every array is the year."""

from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.quality.instance import District, Instance, Plan


@dataclass(frozen=True)
class Settlement:
    """What the regulator makes of a district's CML. Rewards and penalties are as assessed."""

    cml_min: Floats
    indicator_min: Floats
    reward_keur: Floats
    penalty_keur: Floats
    discounted_reward_keur: Floats
    discounted_penalty_keur: Floats
    """Without the instalments that were cancelled."""

    @property
    def net_keur(self) -> Floats:
        """The discounted balance of all years."""
        return np.asarray((self.discounted_reward_keur - self.discounted_penalty_keur).sum(axis=-1))


def project_gains(instance: Instance, plan: Plan, index: int) -> tuple[Floats, Ints]:
    """The stated gains of a district's projects in open years, and the upgrades among them.

    The first row is the local programme, and the others are the upgrades, in order.
    """
    district = instance.districts[index]
    closed = instance.num_closed
    years = np.arange(instance.num_years)
    local = district.programme.gain(np.cumsum(plan.spend_keur[index]))
    if closed:
        local = np.where(years >= closed, local - local[closed - 1], 0.0)
    built_in = plan.upgrade_year[district.upgrades]
    counts = (built_in >= closed) & (built_in < instance.num_years)
    upgrades = district.upgrade_gain_min[counts, None] * (years >= built_in[counts, None])
    return np.vstack([local, upgrades]), district.upgrades[counts]


def joint_gains(gains_min: Floats, probability: Floats, factor: Floats) -> tuple[Floats, Floats]:
    """The probability and total gain of each joint outcome; the last project varies fastest."""
    chance = np.ones(1)
    total = np.zeros((1, factor.shape[1]))
    for gain in gains_min:
        chance = np.outer(chance, probability).ravel()
        total = (total[:, None] + factor * gain).reshape(len(chance), -1)
    return chance, total


def trajectory(instance: Instance, district: District, gain_min: Floats) -> tuple[Floats, Floats]:
    """Yearly CML and its moving average, given the total gain in each open year."""
    window = instance.average_years
    known = len(district.known_cml_min)
    cml = np.empty((*gain_min.shape[:-1], window - 1 + instance.num_years))
    cml[..., :known] = district.known_cml_min
    cml[..., known:] = district.start_cml_min - gain_min[..., instance.num_closed :]
    total = sum(cml[..., lag : lag + instance.num_years] for lag in range(window))
    return cml[..., window - 1 :], np.asarray(total / window)


def reference_values(instance: Instance, district: District) -> tuple[Floats, Floats]:
    """The tariff's values from which each year's reward and penalty are measured."""
    value = district.tariff.value
    if instance.pays_from_band_edge:
        return value(district.reward_edge_min), value(district.penalty_edge_min)
    standard = value(district.standard_min)
    return standard, standard


def assess(
    instance: Instance, district: District, indicator_min: Floats, tolerance_min: float
) -> tuple[Floats, Floats]:
    """The reward and the penalty of each year."""
    value = district.tariff.value(indicator_min)
    reward_from, penalty_from = reference_values(instance, district)
    reward = np.minimum(np.maximum(reward_from - value, 0.0), district.max_reward_keur)
    penalty = np.minimum(np.maximum(value - penalty_from, 0.0), district.max_penalty_keur)
    return (
        reward * (indicator_min <= district.reward_edge_min + tolerance_min),
        penalty * (indicator_min > district.penalty_edge_min + tolerance_min),
    )


def settle(instance: Instance, district: District, gain_min: Floats) -> Settlement:
    """Apply the regulation to one row of total gains, or to a row for each outcome."""
    cml, indicator = trajectory(instance, district, gain_min)
    reward, penalty = assess(instance, district, indicator, instance.tolerance_min)
    missed = indicator > district.standard_min + instance.tolerance_min
    worth = np.broadcast_to(instance.instalment_worth.diagonal(), penalty.shape).copy()
    still_due = np.ones(penalty.shape, dtype=np.bool_)
    for delay in range(1, min(int(instance.instalments.max()), instance.num_years)):
        still_due = still_due[..., :-1] & missed[..., delay:]
        worth[..., :-delay] += still_due * instance.instalment_worth.diagonal(delay)
    return Settlement(
        cml, indicator, reward, penalty, reward * instance.reward_worth, penalty * worth
    )


def nominal_settlements(instance: Instance, plan: Plan) -> list[Settlement]:
    """Each district's settlement if every project gains as stated."""
    return [
        settle(instance, district, project_gains(instance, plan, index)[0].sum(axis=0))
        for index, district in enumerate(instance.districts)
    ]
