"""Transmission expansion, as the services and commands see it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

from gridwright.problems.base import Problem
from gridwright.problems.decisions import Choices, Decisions
from gridwright.problems.display import Section, format_value
from gridwright.problems.evaluation import Evaluation
from gridwright.problems.expansion import checks, choices, generator, reading, simulation
from gridwright.problems.expansion.importers import matpower
from gridwright.problems.expansion.instance import Instance, Plan
from gridwright.problems.result import Result
from gridwright.problems.sampling import Draws
from gridwright.tables import Findings, InputError, Tables
from gridwright.v1.expansion_pb2 import ExpansionInstance, ExpansionPlan


class Expansion(Problem[Instance, Plan]):
    """Modules that load a solver are imported on use, so that checking tables stays quick."""

    name = "expansion"
    title = "Transmission expansion"
    sense = "min"
    instance_message = ExpansionInstance
    plan_message = ExpansionPlan
    metric_labels: ClassVar = {
        "investment_cost": "Investment",
        "new_circuits": "New circuits",
        "shed_mw": "Shed in the worst state (MW)",
        "intact_shed_mw": "Shed with no outage (MW)",
        "states": "States checked",
        "violated_states": "States not served",
        "shed_probability": "Probability of shedding",
        "expected_shed_mw": "Expected shed (MW)",
        "mean_shed_when_short_mw": "Mean shed when there is any (MW)",
    }
    feature_labels: ClassVar = {"pins": "limits on single decisions"}
    decision_columns = ("circuit", "stage")
    amount_label = "New circuits"
    tiny_example = "three-bus"
    demo_example = "south-brazil"
    generator_parameters = generator.GeneratorParameters
    simulation_parameters = simulation.SimulationParameters
    default_samples = 5000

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
        return {"pins": "the table pins"} if instance.pins else {}

    def decisions(self, instance: Instance) -> Decisions:
        return choices.decisions(instance)

    def choices(self, instance: Instance, plan: Plan) -> Choices:
        return choices.choices(instance, plan)

    def currency(self, instance: Instance) -> str:
        return instance.cost_unit

    def answer(self, instance: Instance, plan: Plan, result: Result) -> str:
        cost = f"{format_value(instance.cost(plan.new))} {instance.cost_unit}".strip()
        return f"Build {plan.new.sum()} new circuits, for {cost}."

    def caveats(self, instance: Instance, plan: Plan, result: Result) -> Sequence[str]:
        return [] if instance.n_minus_1 else ["Outages were not checked: N-1 was off."]

    def warm(self) -> None:
        from gridwright.problems.expansion.evaluator import warm

        warm()

    def optimality_tolerance(self, instance: Instance, objective: float) -> float:
        return 1e-6 * abs(objective) + 1e-9

    def objective_label(self, instance: Instance) -> str:
        return f"Investment ({instance.cost_unit})" if instance.cost_unit else "Investment"

    def describe(self, instance: Instance, plan: Plan | None, result: Result) -> list[Section]:
        from gridwright.problems.expansion.figures import describe

        return describe(instance, plan, result)

    def generate(self, parameters: Any, seed: int) -> ExpansionInstance:
        return generator.generate(parameters, seed)

    def simulate(
        self, instance: Instance, plan: Plan, parameters: Any, samples: int, seed: int
    ) -> Draws:
        return simulation.simulate(instance, plan, parameters, samples, seed)

    def import_file(self, path: Path, parameters: Any, findings: Findings) -> ExpansionInstance:
        if path.suffix.lower() != ".m":
            raise InputError(
                f"{path}: expansion imports MATPOWER .m files, its own tables and example:NAME"
            )
        return matpower.import_case(path, findings)


PROBLEM = Expansion()
