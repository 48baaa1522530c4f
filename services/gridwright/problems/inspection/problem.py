"""The inspection problem, as the rest of Gridwright sees it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar

from google.protobuf.message import Message

from gridwright.problems.base import Problem
from gridwright.problems.changes.unused import Unused
from gridwright.problems.decisions import Choices, Decisions
from gridwright.problems.display import Section
from gridwright.problems.evaluation import Evaluation
from gridwright.problems.inspection import (
    checks,
    decisions,
    evaluator,
    features,
    generator,
    reading,
    simulation,
    unused,
)
from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.problems.inspection.report import crew_files, figures, summary
from gridwright.problems.numerics.tolerances import NOISE_SHARE
from gridwright.problems.result import Result
from gridwright.problems.sampling import Draws
from gridwright.tables import Rows, Tables
from gridwright.v1.inspection_pb2 import InspectionInstance, InspectionPlan


class Inspection(Problem[Instance, Plan]):
    name = "inspection"
    title = "Theft inspections and crew routes"
    question = "Which customers should the crews visit, and by which routes?"
    sense = "max"
    instance_message = InspectionInstance
    plan_message = InspectionPlan
    metric_labels: ClassVar[Mapping[str, str]] = {
        "routes": "Routes",
        "inspections": "Inspections",
        "inspections_per_route": "Inspections per route",
        "distance_km": "Distance (km)",
        "crew_hours": "Crew hours",
        "longest_route_minutes": "Longest route (minutes)",
        "expected_income": "Expected income",
        "cost": "Cost of crews and vehicles",
        "actual_income": "Back-test: actual income",
        "actual_profit": "Back-test: actual profit",
        "economic_return_ratio": "Back-test: profit as a share of all recoverable money (0 to 1)",
        "precision": "Back-test: share of inspections that found fraud (0 to 1)",
        "expected_profit": "Expected profit, as simulated",
        "loss_probability": "Chance of a loss",
        "mean_frauds_found": "Frauds found, on average",
    }
    tiny_example = "tiny-12"
    demo_example = "river-city"
    demo_note = "The town is invented: its streets, customers and fraud scores are drawn at random."
    export_patterns = crew_files.PATTERNS
    feature_labels: ClassVar[Mapping[str, str]] = features.LABELS
    decision_columns = ("customer",)
    amount_label = "Visits"
    generator_parameters = generator.GeneratorParameters
    simulation_parameters = simulation.SimulationParameters

    def check(self, tables: Tables[Any]) -> None:
        checks.check(tables)

    def build(self, tables: Tables[Any]) -> Instance:
        instance = reading.build(tables)
        if not tables.findings.errors:
            checks.warn_of_positions(instance, tables["customers"])
            checks.warn_of_times(instance, tables)
        return instance

    def read_plan(self, instance: Instance, tables: Tables[Any]) -> Plan:
        return reading.read_plan(instance, tables["plan"])

    def write_plan(self, instance: Instance, plan: Plan) -> Message:
        return reading.write_plan(instance, plan)

    def evaluate(self, instance: Instance, plan: Plan) -> Evaluation:
        return evaluator.evaluate(instance, plan)

    def optimality_tolerance(self, instance: Instance, objective: float) -> float:
        return NOISE_SHARE * max(abs(objective), self.objective_scale(instance))

    def objective_scale(self, instance: Instance) -> float:
        return instance.money_scale

    def objective_label(self, instance: Instance) -> str:
        return f"Expected profit ({instance.currency})" if instance.currency else "Expected profit"

    def features(self, instance: Instance) -> Mapping[str, str]:
        return features.used(instance)

    def unused(self, tables: Tables[Any], instance: Instance) -> Iterable[Unused]:
        return unused.unused(tables, instance)

    def decisions(self, instance: Instance) -> Decisions:
        return decisions.decisions(instance.customers)

    def choices(self, instance: Instance, plan: Plan) -> Choices:
        return decisions.choices(instance, plan)

    def currency(self, instance: Instance) -> str:
        return instance.currency

    def answer(self, instance: Instance, plan: Plan, result: Result) -> str:
        return summary.answer(instance, plan, result)

    def caveats(self, instance: Instance, plan: Plan, result: Result) -> Sequence[str]:
        return summary.caveats(instance, plan)

    def headline(self, instance: Instance, result: Result) -> Sequence[tuple[str, float]]:
        counts = [(self.metric_labels[n], result.metrics[n]) for n in ("inspections", "routes")]
        return [*super().headline(instance, result), *counts]

    def describe(self, instance: Instance, plan: Plan | None, result: Result) -> list[Section]:
        return figures.describe(instance, plan)

    def exports(self, instance: Instance, plan: Plan) -> Mapping[str, Rows | str]:
        return crew_files.crew_files(instance, plan)

    def generate(self, parameters: Any, seed: int) -> Message:
        return generator.generate(parameters, seed)

    def simulate(
        self, instance: Instance, plan: Plan, parameters: Any, samples: int, seed: int
    ) -> Draws:
        return simulation.simulate(instance, plan, parameters, samples, seed)


PROBLEM = Inspection()
