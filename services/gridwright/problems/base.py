"""What a problem must provide. Services, runner and commands know no more of it than this."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Generic, Literal, TypeVar

from google.protobuf.message import Message

from gridwright.problems.changes.unused import Unused
from gridwright.problems.decisions import Choices, Decisions
from gridwright.problems.display import Section
from gridwright.problems.evaluation import Evaluation
from gridwright.problems.exchange.formats import Exported, ExportRequest, Format
from gridwright.problems.parameters import NoParameters
from gridwright.problems.result import Result
from gridwright.problems.sampling import Draws
from gridwright.problems.studying import Study, StudyRun
from gridwright.tables import Findings, InputError, Rows, Tables, suggest

InstanceT = TypeVar("InstanceT")
PlanT = TypeVar("PlanT")


class Problem(ABC, Generic[InstanceT, PlanT]):
    """A planning problem: `InstanceT` and `PlanT` are the typed forms that algorithms see.

    A method that takes a `Result` may get one that an earlier release stored. Read a metric as
    `result.metrics[name]`, with no default: reports then calculate one that is missing.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    sense: ClassVar[Literal["min", "max"]]
    instance_message: ClassVar[type[Message]]
    plan_message: ClassVar[type[Message]]
    metric_labels: ClassVar[Mapping[str, str]]
    """Each metric's name in a planner's words, in the order of the report."""
    tiny_example: ClassVar[str]
    """An example that every algorithm accepts and solves at once; plugins are tried on it."""
    demo_example: ClassVar[str]
    question: ClassVar[str] = ""
    """The question that it answers, in a planner's words."""
    demo_note: ClassVar[str] = ""
    """What a reader of the demo must know about its example."""
    export_patterns: ClassVar[Sequence[str]] = ()
    """Globs that match all that `exports` may write, so that stale files can be removed."""
    feature_labels: ClassVar[Mapping[str, str]] = {}
    """Each optional feature that an instance may use, and what it is."""
    decision_columns: ClassVar[Sequence[str]] = ()
    """The columns of a decision's key, which the table `pins` has too."""
    amount_label: ClassVar[str] = "Amount"
    """What the amount of a decision counts."""
    generator_parameters: ClassVar[type] = NoParameters
    import_parameters: ClassVar[type] = NoParameters
    simulation_parameters: ClassVar[type] = NoParameters
    default_samples: ClassVar[int] = 10_000
    study_title: ClassVar[str] = ""
    """What its study is called, if it has one."""
    study_parameters: ClassVar[type] = NoParameters

    def check(self, tables: Tables[Any]) -> None:
        """Refuse cells by the rules that the schema cannot state.

        This runs even when other cells were refused, so that all errors come at once: any cell
        may be blank, out of range or refer to nothing.
        """

    @abstractmethod
    def build(self, tables: Tables[Any]) -> InstanceT:
        """Make the typed instance from tables that passed every check so far.

        Faults of structure found here go to the tables' findings, whose errors the caller raises.
        """

    @abstractmethod
    def read_plan(self, instance: InstanceT, tables: Tables[Any]) -> PlanT:
        """Make the typed plan from a table that passed the schema's checks; refuse as `build`."""

    @abstractmethod
    def write_plan(self, instance: InstanceT, plan: PlanT) -> Message:
        """The plan's message, which `read_plan` reads back as the same plan."""

    @abstractmethod
    def evaluate(self, instance: InstanceT, plan: PlanT) -> Evaluation:
        """The one source of every objective, metric and violation."""

    @abstractmethod
    def optimality_tolerance(self, instance: InstanceT, objective: float) -> float:
        """How far a bound may be from this objective for the plan to count as optimal."""

    @abstractmethod
    def objective_label(self, instance: InstanceT) -> str:
        """What the objective is, with its unit."""

    @abstractmethod
    def describe(self, instance: InstanceT, plan: PlanT | None, result: Result) -> list[Section]:
        """The problem's own part of a report. The plan may be infeasible, or absent."""

    @abstractmethod
    def generate(self, parameters: Any, seed: int) -> Message:
        """A synthetic instance; the same seed gives the same one."""

    @abstractmethod
    def simulate(
        self, instance: InstanceT, plan: PlanT, parameters: Any, samples: int, seed: int
    ) -> Draws:
        """Draw what may come of a plan; the same seed gives the same draws."""

    def check_study(self, instance: InstanceT) -> None:
        """Raise `InputError` unless plans of this instance can be studied."""
        raise InputError(f"{self.name} has no study; evaluate or simulate its plan instead")

    def study(
        self, instance: InstanceT, plan: PlanT, parameters: Any, run: StudyRun
    ) -> Iterator[Study]:
        """Check a plan in finer physics. Yields at least once; each replaces the one before.

        The methods that describe a result get those of studies too: see `studying.is_study`.
        """
        raise NotImplementedError

    def objective_scale(self, instance: InstanceT) -> float:
        """The size of a typical term of the objective, above 0. Rounding is judged against it."""
        return 1.0

    def features(self, instance: InstanceT) -> Mapping[str, str]:
        """The optional features that can change this instance's answer, and where each is set."""
        return {}

    def unused(self, tables: Tables[Any], instance: InstanceT) -> Iterable[Unused]:
        """The settings and cells that cannot change this instance's answer, and why.

        A run that changes one of them gets a warning.
        """
        return ()

    def decisions(self, instance: InstanceT) -> Decisions:
        """All that a plan may choose."""
        raise InputError(f"{self.name} does not list its decisions")

    def choices(self, instance: InstanceT, plan: PlanT) -> Choices:
        """The plan's amount, cost and return for each of `decisions`."""
        raise InputError(f"{self.name} does not list its decisions")

    def currency(self, instance: InstanceT) -> str:
        """The unit of costs and returns; empty if the instance names none."""
        return ""

    def answer(self, instance: InstanceT, plan: PlanT, result: Result) -> str:
        """One sentence for a manager: what a feasible plan does, and what that costs or brings."""
        return ""

    def caveats(self, instance: InstanceT, plan: PlanT, result: Result) -> Sequence[str]:
        """What a reader must know before acting on a feasible plan, one sentence each."""
        return []

    def warm(self) -> None:
        """Compile the evaluator's kernels, if it has any. Must start no thread."""

    def warm_study(self) -> None:
        """As `warm`, for the kernels that only its study needs."""

    def headline(self, instance: InstanceT, result: Result) -> Sequence[tuple[str, float]]:
        """The labelled figures that open the report and summary of a result with a plan."""
        return [(self.objective_label(instance), result.objective or 0.0)]

    def exports(self, instance: InstanceT, plan: PlanT) -> Mapping[str, Rows | str]:
        """Further files to write beside a plan, as tables or text, by relative path."""
        return {}

    def result_exports(
        self, instance: InstanceT, plan: PlanT, result: Result
    ) -> Mapping[str, Rows | str]:
        """As `exports`, for files that need the run's `details` too."""
        return {}

    def merge(self, parts: Mapping[str, Message], findings: Findings) -> Message:
        """One instance from several, which are named by the stems of their files."""
        raise InputError(f"{self.name} imports one source at a time")

    def formats(self) -> Sequence[Format]:
        """The other tools' formats that `import_file` reads."""
        return ()

    def is_foreign(self, path: Path) -> bool:
        """Whether a workbook is another tool's export, for `import_file`, and not our tables."""
        return False

    def import_file(self, path: Path, parameters: Any, findings: Findings) -> Message:
        """Read another tool's file; what was assumed or dropped goes to `findings` as warnings."""
        raise InputError(f"{path}: {self.name} imports only its own tables and example:NAME")

    def export_file(
        self, instance: InstanceT, plan: PlanT, request: ExportRequest, findings: Findings
    ) -> Exported:
        """The plan in the format of the file that the instance came from; refuse any other file."""
        raise InputError(f"{self.name} writes no other tool's files")

    def is_better(self, objective: float, other: float) -> bool:
        return objective < other if self.sense == "min" else objective > other

    def examples(self) -> dict[str, Path]:
        """The folder of each example that ships with the problem."""
        folder = Path(inspect.getfile(type(self))).parent / "examples"
        return {path.name: path for path in sorted(folder.iterdir()) if path.is_dir()}

    def example(self, name: str) -> Path:
        examples = self.examples()
        if name not in examples:
            raise InputError(
                f"unknown example {name!r}; {self.name} has {', '.join(examples)}"
                + suggest(name, examples)
            )
        return examples[name]
