"""Transmission expansion, as the services and commands see it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

from gridwright.problems.base import Problem
from gridwright.problems.changes.unused import Unused
from gridwright.problems.decisions import Choices, Decisions
from gridwright.problems.display import Section
from gridwright.problems.evaluation import Evaluation
from gridwright.problems.exchange.formats import Exported, ExportRequest, Format
from gridwright.problems.expansion import checks, decisions, generator, reading, simulation, unused
from gridwright.problems.expansion.ac import parameters as ac
from gridwright.problems.expansion.importers.parameters import ImportParameters
from gridwright.problems.expansion.instance import Instance, Plan
from gridwright.problems.numerics.tolerances import NOISE_SHARE
from gridwright.problems.result import Result
from gridwright.problems.sampling import Draws
from gridwright.problems.studying import Study, StudyRun, is_study
from gridwright.tables import Findings, Rows, Tables
from gridwright.v1.expansion_pb2 import ExpansionInstance, ExpansionPlan

_OPTIMALITY_SHARE = 1e-6
"""Of the objective. The solvers' own tolerances allow no closer proof."""


class Expansion(Problem[Instance, Plan]):
    """Modules that load a solver are imported on use, so that checking tables stays quick."""

    name = "expansion"
    title = "Transmission expansion"
    question = "Which circuits should we build to serve the future load at least cost?"
    sense = "min"
    instance_message = ExpansionInstance
    plan_message = ExpansionPlan
    metric_labels: ClassVar = {
        "investment_cost": "Investment",
        "operating_cost": "Operating cost",
        "new_circuits": "New circuits",
        "shed_mw": "Shed in the worst state (MW)",
        "intact_shed_mw": "Shed with no outage (MW)",
        "unserved_mwh": "Energy not served (MWh)",
        "states": "States checked",
        "violated_states": "States not served",
        "shed_probability": "Probability of shedding",
        "expected_shed_mw": "Expected shed (MW)",
        "mean_shed_when_short_mw": "Mean shed when there is any (MW)",
        "expected_shed_mwh_per_year": "Expected shed in a year (MWh)",
        "expected_operating_cost_per_year": "Expected operating cost in a year",
        **ac.METRIC_LABELS,
    }
    feature_labels: ClassVar = decisions.FEATURE_LABELS
    decision_columns = ("circuit", "stage")
    amount_label = "New circuits"
    export_patterns = ("flows.csv", "dispatch.csv", *(f"{name}.csv" for name in ac.TABLES))
    tiny_example = "three-bus"
    demo_example = "south-brazil"
    generator_parameters = generator.GeneratorParameters
    import_parameters = ImportParameters
    simulation_parameters = simulation.SimulationParameters
    default_samples = 5000
    study_title = "AC study"
    study_parameters = ac.StudyParameters

    def check(self, tables: Tables[Any]) -> None:
        checks.check(tables)

    def build(self, tables: Tables[Any]) -> Instance:
        return reading.build(tables)

    def read_plan(self, instance: Instance, tables: Tables[Any]) -> Plan:
        return reading.read_plan(instance, tables)

    def write_plan(self, instance: Instance, plan: Plan) -> ExpansionPlan:
        return reading.write_plan(instance, plan)

    def evaluate(self, instance: Instance, plan: Plan) -> Evaluation:
        from gridwright.problems.expansion.evaluator import evaluate

        return evaluate(instance, plan)

    def features(self, instance: Instance) -> Mapping[str, str]:
        return decisions.features(instance)

    def unused(self, tables: Tables[Any], instance: Instance) -> Iterable[Unused]:
        return unused.unused(tables, instance)

    def decisions(self, instance: Instance) -> Decisions:
        return decisions.decisions(instance)

    def choices(self, instance: Instance, plan: Plan) -> Choices:
        return decisions.choices(instance, plan)

    def currency(self, instance: Instance) -> str:
        return instance.cost_unit

    def answer(self, instance: Instance, plan: Plan, result: Result) -> str:
        from gridwright.problems.expansion.report.summary import answer

        return "" if is_study(result) else answer(instance, plan, result)

    def caveats(self, instance: Instance, plan: Plan, result: Result) -> Sequence[str]:
        if is_study(result):
            from gridwright.problems.expansion.ac import report

            return report.caveats(instance, result)
        from gridwright.problems.expansion.report.summary import caveats

        return caveats(instance, plan, result)

    def warm(self) -> None:
        from gridwright.problems.expansion.power_flow.screening import warm

        warm()

    def warm_study(self) -> None:
        from gridwright.problems.expansion.ac.newton import warm

        warm()

    def optimality_tolerance(self, instance: Instance, objective: float) -> float:
        return _OPTIMALITY_SHARE * abs(objective) + NOISE_SHARE * self.objective_scale(instance)

    def objective_scale(self, instance: Instance) -> float:
        return instance.money_scale

    def objective_label(self, instance: Instance) -> str:
        label = "Investment and operating cost" if instance.operating_weights else "Investment"
        if instance.is_staged:
            label += ", discounted"
        return f"{label} ({instance.cost_unit})" if instance.cost_unit else label

    def describe(self, instance: Instance, plan: Plan | None, result: Result) -> list[Section]:
        if is_study(result) and plan is not None:
            from gridwright.problems.expansion.ac import report

            return report.describe(instance, plan, result)
        from gridwright.problems.expansion.report.figures import describe

        return describe(instance, plan, result)

    def exports(self, instance: Instance, plan: Plan) -> Mapping[str, Rows | str]:
        from gridwright.problems.expansion.report.operating_tables import operating_tables

        return operating_tables(instance, plan.new)

    def headline(self, instance: Instance, result: Result) -> Sequence[tuple[str, float]]:
        usual = super().headline(instance, result)
        if not is_study(result):
            return usual
        from gridwright.problems.expansion.ac import report

        return [*report.headline(result), *usual]

    def generate(self, parameters: Any, seed: int) -> ExpansionInstance:
        return generator.generate(parameters, seed)

    def simulate(
        self, instance: Instance, plan: Plan, parameters: Any, samples: int, seed: int
    ) -> Draws:
        return simulation.simulate(instance, plan, parameters, samples, seed)

    def check_study(self, instance: Instance) -> None:
        ac.require_ac_data(instance)

    def study(
        self, instance: Instance, plan: Plan, parameters: Any, run: StudyRun
    ) -> Iterator[Study]:
        from gridwright.problems.expansion.ac.study import study

        return study(instance, plan, parameters, run)

    def formats(self) -> Sequence[Format]:
        from gridwright.problems.expansion.importers.formats import FORMATS

        return FORMATS

    def import_file(self, path: Path, parameters: Any, findings: Findings) -> ExpansionInstance:
        from gridwright.problems.expansion.importers.formats import import_file

        return import_file(path, parameters, findings)

    def export_file(
        self, instance: Instance, plan: Plan, request: ExportRequest, findings: Findings
    ) -> Exported:
        from gridwright.problems.expansion.exporters import export_file

        return export_file(instance, plan, request, findings)


PROBLEM = Expansion()
