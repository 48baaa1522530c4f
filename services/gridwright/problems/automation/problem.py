"""The automation problem, as the services see it."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from google.protobuf.message import Message

from gridwright.problems.automation import (
    checks,
    decisions,
    evaluator,
    features,
    generator,
    importers,
    merging,
    reading,
    simulation,
    unused,
)
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.automation.report import figures, fleet, summary
from gridwright.problems.base import Problem
from gridwright.problems.changes.unused import Unused
from gridwright.problems.decisions import Choices, Decisions
from gridwright.problems.display import Section
from gridwright.problems.evaluation import Evaluation
from gridwright.problems.exchange.formats import Exported, ExportRequest, Format
from gridwright.problems.loading import load
from gridwright.problems.numerics.tolerances import NOISE_SHARE
from gridwright.problems.result import Result
from gridwright.problems.sampling import Draws
from gridwright.tables import Findings, Rows, Tables
from gridwright.v1.automation_pb2 import AutomationInstance, AutomationPlan

_ROUNDING = 1e-11
"""The objective is a difference of two large sums, each exact only to this share."""
_MAX_SHARE_OF_PRICE = 1e-6
"""Where prices are very small, this share of a typical one takes the place of a cent."""


class Automation(Problem[Instance, Plan]):
    name = "automation"
    title = "Breakers, switches, cable guards and smart substations"
    question = "Where in a network do switches and other devices pay for themselves?"
    sense = "max"
    instance_message = AutomationInstance
    plan_message = AutomationPlan
    metric_labels: ClassVar[Mapping[str, str]] = {
        "cml_revenue_eur": "Value of the customer minutes saved (EUR)",
        "indicator_revenue_eur": "Value of the superfluous fault indicators (EUR)",
        "benefit_eur": "Benefit (EUR)",
        "cost_eur": "Cost of the new devices (EUR)",
        "unspent_eur": "Budget left unspent (EUR)",
        "customers": "Customers",
        "base_cml_per_year": "Customer minutes lost a year, today",
        "cml_per_year": "Customer minutes lost a year, with the plan",
        "base_saidi_min": "Minutes without supply per customer a year (SAIDI), today",
        "saidi_min": "Minutes without supply per customer a year, with the plan",
        "base_saifi": "Interruptions per customer a year (SAIFI), today",
        "saifi": "Interruptions per customer a year, with the plan",
        "breakers": "New breakers",
        "cable_guards": "New cable guards",
        "smart_substations": "New smart substations",
        "switches": "New manual switches",
        "superfluous_indicators": "Fault indicators made superfluous",
    }
    export_patterns = ("networks.csv", "curve.csv", "curve_plans.csv")
    feature_labels = features.LABELS
    decision_columns = decisions.COLUMNS
    amount_label = "Devices"
    tiny_example = "worked-example"
    demo_example = "thesis-17"
    demo_note = "The topology is the thesis's; customers, loads and failure rates are assumed."
    generator_parameters = generator.GeneratorParameters
    import_parameters = importers.ImportParameters
    simulation_parameters = simulation.SimulationParameters

    def check(self, tables: Tables[Any]) -> None:
        checks.check(tables)

    def build(self, tables: Tables[Any]) -> Instance:
        return reading.build(tables)

    def read_plan(self, instance: Instance, tables: Tables[Any]) -> Plan:
        return reading.read_plan(instance, tables)

    def write_plan(self, instance: Instance, plan: Plan) -> Message:
        return reading.write_plan(instance, plan)

    def evaluate(self, instance: Instance, plan: Plan) -> Evaluation:
        return evaluator.evaluate(instance, plan)

    def features(self, instance: Instance) -> Mapping[str, str]:
        return features.features(instance)

    def unused(self, tables: Tables[Any], instance: Instance) -> Iterable[Unused]:
        return unused.unused(tables, instance)

    def decisions(self, instance: Instance) -> Decisions:
        return decisions.decisions(instance)

    def choices(self, instance: Instance, plan: Plan) -> Choices:
        return decisions.choices(instance, plan)

    def currency(self, instance: Instance) -> str:
        return "EUR"

    def answer(self, instance: Instance, plan: Plan, result: Result) -> str:
        return summary.answer(instance, result)

    def caveats(self, instance: Instance, plan: Plan, result: Result) -> Sequence[str]:
        return summary.caveats(instance, result)

    def optimality_tolerance(self, instance: Instance, objective: float) -> float:
        rounding = _ROUNDING * instance.max_benefit_eur
        cent = min(0.01, _MAX_SHARE_OF_PRICE * self.objective_scale(instance))
        return max(cent, NOISE_SHARE * abs(objective), rounding)

    def objective_scale(self, instance: Instance) -> float:
        return instance.typical_price_eur

    def objective_label(self, instance: Instance) -> str:
        return "Net value (EUR)"

    def headline(self, instance: Instance, result: Result) -> Sequence[tuple[str, float]]:
        names = ("cost_eur", "base_saidi_min", "saidi_min")
        return [
            *super().headline(instance, result),
            *((self.metric_labels[n], result.metrics[n]) for n in names),
        ]

    def describe(self, instance: Instance, plan: Plan | None, result: Result) -> list[Section]:
        return figures.describe(instance, plan, fleet.curves_of(result))

    def exports(self, instance: Instance, plan: Plan) -> Mapping[str, Rows | str]:
        return {"networks.csv": fleet.network_rows(instance, plan)}

    def result_exports(
        self, instance: Instance, plan: Plan, result: Result
    ) -> Mapping[str, Rows | str]:
        return fleet.curve_exports(instance, result)

    def generate(self, parameters: Any, seed: int) -> Message:
        return generator.generate(parameters, seed)

    def simulate(
        self, instance: Instance, plan: Plan, parameters: Any, samples: int, seed: int
    ) -> Draws:
        return simulation.simulate(instance, plan, parameters, samples, seed)

    def merge(self, parts: Mapping[str, Message], findings: Findings) -> Message:
        return merging.merge(parts, findings)

    def formats(self) -> Sequence[Format]:
        return importers.FORMATS

    def is_foreign(self, path: Path) -> bool:
        return importers.is_pandapower_workbook(path)

    def import_file(self, path: Path, parameters: Any, findings: Findings) -> Message:
        return importers.import_file(path, parameters, findings)

    def export_file(
        self, instance: Instance, plan: Plan, request: ExportRequest, findings: Findings
    ) -> Exported:
        from gridwright.problems.automation.exporting import export_file

        return export_file(instance.network, plan, request, findings)

    def warm(self) -> None:
        self.tiny_instance().outages(())

    def tiny_instance(self) -> Instance:
        """The tiny example, on which kernels are compiled."""
        return self._tiny_instance

    @cached_property
    def _tiny_instance(self) -> Instance:
        return load(self, self.example(self.tiny_example)).instance


PROBLEM = Automation()
