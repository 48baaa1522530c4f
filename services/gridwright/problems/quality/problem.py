"""The quality problem, as the runner, services and commands see it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar

from gridwright.problems.base import Problem
from gridwright.problems.changes.pins import PINS
from gridwright.problems.changes.unused import Unused
from gridwright.problems.decisions import Choices, Decisions
from gridwright.problems.display import Section
from gridwright.problems.evaluation import Evaluation
from gridwright.problems.quality import (
    checks,
    decisions,
    evaluator,
    generator,
    reading,
    simulation,
    unused,
)
from gridwright.problems.quality.instance import Instance, Plan
from gridwright.problems.quality.report import figures, summary
from gridwright.problems.result import Result
from gridwright.problems.sampling import Draws
from gridwright.tables import Rows, Tables
from gridwright.v1.quality_pb2 import QualityInstance, QualityPlan


class Quality(Problem[Instance, Plan]):
    name = "quality"
    title = "Investment in quality of supply"
    question = "In which districts does money for fewer interruptions earn most?"
    sense = "max"
    instance_message = QualityInstance
    plan_message = QualityPlan
    tiny_example = "tiny"
    demo_example = "p18"
    demo_note = (
        "The districts, projects and budgets of p18 are those of Bemporad et al., but its "
        "standards are assumed, since the paper gives none. The profits of the paper's Table 10 "
        "are therefore not reproduced."
    )
    export_patterns = ("district_years.csv",)
    feature_labels: ClassVar = {PINS: "Your own limits on single projects"}
    decision_columns = ("kind", "id", "year")
    amount_label = "Amount (1 for an upgrade)"
    generator_parameters = generator.GeneratorParameters
    metric_labels: ClassVar[Mapping[str, str]] = {
        "profit_keur": "Profit if projects gain as stated (k€)",
        "expected_profit_keur": "Expected profit (k€)",
        "baseline_profit_keur": "Profit of doing nothing (k€)",
        "rewards_keur": "Rewards, discounted (k€)",
        "penalties_keur": "Penalties, discounted (k€)",
        "investment_keur": "Investment, discounted (k€)",
        "spend_keur": "Spending, not discounted (k€)",
        "upgrades_built": "Upgrades built",
        "expected_limit_misses": "Districts expected to break a ceiling",
        "profit_mean_keur": "Sampled profit: mean (k€)",
        "profit_std_keur": "Sampled profit: standard deviation (k€)",
        "profit_p05_keur": "Sampled profit: 1 in 20 is below (k€)",
        "profit_p50_keur": "Sampled profit: median (k€)",
        "profit_p95_keur": "Sampled profit: 1 in 20 is above (k€)",
        "profit_cvar_keur": "Sampled profit: mean of the worst cases, CVaR (k€)",
    }

    def check(self, tables: Tables[Any]) -> None:
        checks.check(tables)

    def build(self, tables: Tables[Any]) -> Instance:
        return reading.build(tables)

    def read_plan(self, instance: Instance, tables: Tables[Any]) -> Plan:
        return reading.read_plan(instance, tables)

    def write_plan(self, instance: Instance, plan: Plan) -> QualityPlan:
        return reading.write_plan(instance, plan)

    def evaluate(self, instance: Instance, plan: Plan) -> Evaluation:
        return evaluator.evaluate(instance, plan)

    def optimality_tolerance(self, instance: Instance, objective: float) -> float:
        return evaluator.optimality_tolerance(objective, instance.money_scale_keur)

    def objective_scale(self, instance: Instance) -> float:
        return instance.money_scale_keur

    def features(self, instance: Instance) -> Mapping[str, str]:
        return {PINS: "the table pins"} if instance.pins else {}

    def unused(self, tables: Tables[Any], instance: Instance) -> Iterable[Unused]:
        return unused.unused(tables, instance)

    def decisions(self, instance: Instance) -> Decisions:
        return decisions.decisions(instance)

    def choices(self, instance: Instance, plan: Plan) -> Choices:
        return decisions.choices(instance, plan)

    def currency(self, instance: Instance) -> str:
        return "k€"

    def answer(self, instance: Instance, plan: Plan, result: Result) -> str:
        return summary.answer(instance, plan, result.objective or 0.0)

    def caveats(self, instance: Instance, plan: Plan, result: Result) -> Sequence[str]:
        return list(summary.caveats(instance, plan))

    def objective_label(self, instance: Instance) -> str:
        return "Expected profit (k€)" if instance.maximises_expectation else "Profit (k€)"

    def headline(self, instance: Instance, result: Result) -> Sequence[tuple[str, float]]:
        """Profit is often negative whatever is done, so the gain comes first."""
        objective = result.objective or 0.0
        gain = "Expected gain" if instance.maximises_expectation else "Gain"
        return [
            (f"{gain} over doing nothing (k€)", objective - result.metrics["baseline_profit_keur"]),
            (self.objective_label(instance), objective),
        ]

    def describe(self, instance: Instance, plan: Plan | None, result: Result) -> list[Section]:
        return [] if plan is None else figures.describe(instance, plan, result)

    def exports(self, instance: Instance, plan: Plan) -> Mapping[str, Rows | str]:
        return {"district_years.csv": figures.district_years(instance, plan)}

    def generate(self, parameters: generator.GeneratorParameters, seed: int) -> QualityInstance:
        return generator.generate(parameters, seed)

    def simulate(
        self, instance: Instance, plan: Plan, parameters: Any, samples: int, seed: int
    ) -> Draws:
        return simulation.simulate(instance, plan, samples, seed)


PROBLEM = Quality()
