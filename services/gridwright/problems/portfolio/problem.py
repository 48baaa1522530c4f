"""The loss-reduction portfolio, as the services and commands see it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar

from gridwright.problems.base import Problem
from gridwright.problems.changes.pins import PINS
from gridwright.problems.changes.unused import Unused
from gridwright.problems.decisions import Choices, Decisions
from gridwright.problems.display import Section
from gridwright.problems.evaluation import Evaluation
from gridwright.problems.portfolio import (
    checks,
    decisions,
    evaluator,
    generator,
    reading,
    simulation,
    unused,
)
from gridwright.problems.portfolio.instance import Instance, Plan
from gridwright.problems.portfolio.report import summary
from gridwright.problems.result import Result
from gridwright.problems.sampling import Draws
from gridwright.tables import Tables
from gridwright.v1.portfolio_pb2 import PortfolioInstance, PortfolioPlan


class Portfolio(Problem[Instance, Plan]):
    name = "portfolio"
    title = "Loss-reduction portfolio"
    question = "Which actions against losses should we fund, and in which year?"
    sense = "max"
    instance_message = PortfolioInstance
    plan_message = PortfolioPlan
    metric_labels: ClassVar = {
        "npv": "Net present value",
        "pv_revenue": "Revenue, discounted",
        "pv_after_horizon": "Of that, after the last year",
        "pv_cost": "Cost, discounted",
        "total_cost": "Cost, undiscounted",
        "energy_recovered_mwh": "Energy recovered within the horizon (MWh)",
        "goal_shortfall_mwh": "Short of the goals (MWh)",
        "goal_excess_mwh": "Above the goals (MWh)",
        "units": "Units carried out",
    }
    tiny_example = "by-hand"
    demo_example = "illustrative"
    demo_note = "Every number in this example is invented."
    feature_labels: ClassVar = {PINS: "Your own limits on the units of single actions"}
    decision_columns = ("action", "year")
    amount_label = "Units"
    generator_parameters = generator.GeneratorParameters
    simulation_parameters = simulation.SimulationParameters

    def check(self, tables: Tables[Any]) -> None:
        checks.check(tables)

    def build(self, tables: Tables[Any]) -> Instance:
        return reading.build(tables)

    def read_plan(self, instance: Instance, tables: Tables[Any]) -> Plan:
        return reading.read_plan(instance, tables)

    def write_plan(self, instance: Instance, plan: Plan) -> PortfolioPlan:
        return reading.write_plan(instance, plan)

    def evaluate(self, instance: Instance, plan: Plan) -> Evaluation:
        return evaluator.evaluate(instance, plan)

    def optimality_tolerance(self, instance: Instance, objective: float) -> float:
        return evaluator.optimality_tolerance(instance, objective)

    def objective_scale(self, instance: Instance) -> float:
        return instance.money_scale

    def objective_label(self, instance: Instance) -> str:
        return summary.money_label(instance, "Net present value")

    def features(self, instance: Instance) -> Mapping[str, str]:
        return {PINS: "the table pins"} if instance.pins else {}

    def unused(self, tables: Tables[Any], instance: Instance) -> Iterable[Unused]:
        return unused.unused(tables, instance)

    def decisions(self, instance: Instance) -> Decisions:
        return decisions.decisions(instance)

    def choices(self, instance: Instance, plan: Plan) -> Choices:
        return decisions.choices(instance, plan)

    def currency(self, instance: Instance) -> str:
        return instance.currency

    def answer(self, instance: Instance, plan: Plan, result: Result) -> str:
        return summary.answer(instance, plan, result.objective or 0.0)

    def caveats(self, instance: Instance, plan: Plan, result: Result) -> Sequence[str]:
        return list(summary.caveats(instance, plan))

    def describe(self, instance: Instance, plan: Plan | None, result: Result) -> list[Section]:
        from gridwright.problems.portfolio.report.figures import describe

        is_solved = bool(result.algorithm) and result.is_feasible
        return list(describe(instance, plan, is_solved=is_solved))

    def generate(self, parameters: Any, seed: int) -> PortfolioInstance:
        return generator.generate(parameters, seed)

    def simulate(
        self, instance: Instance, plan: Plan, parameters: Any, samples: int, seed: int
    ) -> Draws:
        return simulation.simulate(instance, plan, parameters, samples, seed)


PROBLEM = Portfolio()
