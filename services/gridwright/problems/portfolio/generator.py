"""Synthetic instances: the paper's family (Algorithm 3), and one shaped like a utility's."""

import math
from dataclasses import dataclass

import numpy as np

from gridwright.problems.parameters import parameter
from gridwright.v1.portfolio_pb2 import PortfolioInstance, PortfolioResource

_SHAPES = ((0.5, *[1.0] * 9), (0.5, 0.85, 0.7, 0.5, 0.25), (0.5, 0.25, 0.15))
_UTILITY_RATE = 0.1


@dataclass(frozen=True)
class GeneratorParameters:
    family: str = parameter("paper", "Which kind.", choices=("paper", "utility"))
    years: int = parameter(10, "Years of the plan.", min=1, max=100)
    actions: int | None = parameter(None, "10 for paper, 200 for utility.", min=1, max=100_000)
    alpha: float = parameter(0.1, "paper: how loosely recovery follows cost.", min=0, max=1)
    energy_value: float = parameter(50.0, "paper: the value of a MWh.", min=0)
    discount_rate: float = parameter(0.15, "paper: a year.", min=0)
    resources: int = parameter(4, "utility: capex, opex and crews.", min=2, max=100)
    projects: float = parameter(0.5, "utility: the share of large projects.", min=0, max=1)
    goal_mode: str = parameter("limit", "utility.", choices=("limit", "unpaid", "ignore"))


def generate(parameters: GeneratorParameters, seed: int) -> PortfolioInstance:
    family = _paper if parameters.family == "paper" else _utility
    return family(parameters, np.random.default_rng(seed))


def _paper(parameters: GeneratorParameters, rng: np.random.Generator) -> PortfolioInstance:
    count = parameters.actions or 10
    horizon = parameters.years
    alpha = parameters.alpha
    budgets = rng.normal(rng.uniform(700, 800), rng.uniform(10, 20), horizon).round(6)
    costs = np.minimum(budgets.min(), rng.uniform(1, 100, count)).round(6)
    shares = -np.sort(-rng.random((count, horizon)))
    shares /= shares.sum(axis=1, keepdims=True)
    noise = rng.uniform(-100, 100, shares.shape)
    energy = np.abs((1 - alpha) * costs[:, None] * shares + alpha * noise).round(6)
    message = PortfolioInstance()
    message.settings.discount_rate = parameters.discount_rate
    message.settings.energy_value_per_mwh = parameters.energy_value
    for year, budget in enumerate(budgets, 1):
        message.years.add(year=year)
        message.budgets.add(year=year, resource="money", limit=budget)
    for index, cost in enumerate(costs):
        action = f"a{index + 1}"
        message.actions.add(action=action, market=math.floor(2 * budgets.mean() / cost))
        message.costs.add(action=action, resource="money", amount=cost)
        for age, mwh in enumerate(energy[index]):
            message.recovery.add(action=action, age_years=age, energy_mwh=mwh)
    return message


def _utility(parameters: GeneratorParameters, rng: np.random.Generator) -> PortfolioInstance:
    count = parameters.actions or 200
    horizon = parameters.years
    is_project = rng.random(count) < parameters.projects
    cost = 10 ** np.where(is_project, rng.uniform(5, 6.3, count), rng.uniform(2, 4.2, count))
    mass_market = np.ceil(10 ** rng.uniform(5.3, 6.5, count) / cost)
    market = np.where(is_project, rng.integers(1, 4, count), mass_market).astype(np.int64)
    capex = rng.random(count)
    crews = rng.random((count, parameters.resources - 2))
    amount = (cost[:, None] * np.column_stack([capex, 1 - capex, crews / 200])).round(2)
    resources = ["capex", "opex", *(f"crew_{n}" for n in range(1, parameters.resources - 1))]
    prerequisites = np.flatnonzero(is_project)[: count // 20].tolist()
    message = PortfolioInstance(
        resources=[PortfolioResource(resource=r, price=0) for r in resources[2:]]
    )
    settings = message.settings
    settings.discount_rate = _UTILITY_RATE
    settings.count_after_horizon = True
    settings.goal_mode = parameters.goal_mode
    potential_mwh = np.zeros(max(horizon, len(_SHAPES[0])))
    for index in range(count):
        action = f"A{index + 1}"
        value = float(rng.choice([250, 320, 400, 480]))
        cap = math.ceil(market[index] * rng.uniform(0.25, 0.6))
        message.actions.add(
            action=action, energy_value_per_mwh=value, market=market[index], max_per_year=cap
        )
        for resource, used in zip(resources, amount[index], strict=True):
            message.costs.add(action=action, resource=resource, amount=used)
        if index in prerequisites:
            continue
        shape = np.array(_SHAPES[rng.integers(len(_SHAPES))])
        worth = value * shape @ (1 + _UTILITY_RATE) ** -np.arange(len(shape), dtype=np.float64)
        energy = shape * cost[index] * rng.uniform(1.2, 2.2) / worth
        if prerequisites and rng.random() < 0.3:
            needed = int(rng.choice(prerequisites))
            ratio = float(f"{rng.uniform(0.5, 1) * market[needed] / market[index]:.4g}")
            message.dependencies.add(
                action=action, requires=f"A{needed + 1}", ratio=ratio, lag_years=rng.integers(2)
            )
            energy *= 1.3
        potential_mwh[: len(shape)] += market[index] * energy
        for age, mwh in enumerate(energy.round(4)):
            message.recovery.add(action=action, age_years=age, energy_mwh=mwh)
    for year, goal in enumerate(0.45 * potential_mwh.cumsum()[:horizon] / horizon, 1):
        message.years.add(year=year, goal_mwh=round(goal, 1))
        for resource, total in zip(resources, market @ amount, strict=True):
            limit = round(0.4 * rng.uniform(0.9, 1.1) * total / horizon, 2)
            message.budgets.add(year=year, resource=resource, limit=limit)
    return message
