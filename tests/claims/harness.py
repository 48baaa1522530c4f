"""Holds what algorithms claim (optimal, a bound, infeasible) against brute force.

Each problem has a module here, under its own name, with:

`draw(rng)`
    The tables of a tiny instance, from a `Draw`.
`plans(case)`
    Typed plans, among which is an optimum if there is one. The evaluator judges each. Yield every
    plan, or the best and a few poor ones from a quicker enumeration that allows the same
    tolerances. The worst feasible one is the poor start.
`rescaled(tables, rng)`
    The tables in another unit, and the factor by which the optimum changes.
`scales_exactly(tables, factor)`
    Optional. True where no absolute tolerance can admit other plans in the new unit, so that the
    optimum of brute force must follow the factor on any draw.
`CONTENDERS`
    The algorithms. One that does not declare a feature of an instance is left out for it. To test
    a proof without the heuristics before it, declare it as an algorithm of its own.
`QUICK`
    How many instances the test suite draws. `make test` takes the first third.
`IS_EXHAUSTIVE`
    Optional. False if `plans` may miss the optimum, as a grid over continuous amounts does.

`python -m tests.claims PROBLEM FIRST LAST` checks a range of seeds.
"""

import dataclasses
import functools
import importlib
import importlib.util
from collections import Counter
from dataclasses import dataclass, field

from gridwright import problems
from gridwright.problems.features import handles_all
from gridwright.problems.loading import load
from gridwright.problems.optimality import Optimality
from gridwright.sdk.testing import run_algorithm
from gridwright.tables import InputError
from tests.claims.drawing import ClearDraw, Draw, TiedDraw

PROBLEMS = [name for name in problems.NAMES if importlib.util.find_spec(f"tests.claims.{name}")]


@dataclass(frozen=True)
class Contender:
    """An algorithm with its parameters. If it `proves`, it must end optimal or infeasible.

    A costly variant may take only one instance in `every` so many.
    """

    algorithm: object
    parameters: dict = field(default_factory=dict)
    proves: bool = True
    time_limit: float = 60.0
    every: int = 1

    def __str__(self):
        return " ".join([self.algorithm.name, *map(str, self.parameters.values())])


@dataclass
class Tally:
    """`faults` are false claims and internal errors; `unproven` runs only fell short of a proof."""

    counts: Counter = field(default_factory=Counter)
    faults: list = field(default_factory=list)
    unproven: list = field(default_factory=list)


def module_of(problem):
    return importlib.import_module(f"tests.claims.{problem}")


def check_seeds(problem, seeds, draws=(Draw, TiedDraw, Draw, ClearDraw)):
    """Solve each drawn instance as it is, from a poor start, and in another unit.

    The seeds take the kinds of `draws` in turn. After a `ClearDraw`, each exact algorithm must
    reach the same value in both units.

    Each fault is printed at once, so that a long run that is cut short still shows it.
    """
    module, tally = module_of(problem), Tally()
    for seed in seeds:
        rng, known = draws[seed % len(draws)](seed), len(tally.faults)
        tables = module.draw(rng)
        tally.counts["instances"] += 1
        first = check_instance(problem, tables, tally, f"seed {seed}", seed=seed)
        other, factor = module.rescaled(tables, rng)
        second = check_instance(
            problem, other, tally, f"seed {seed}, rescaled", poor_start=False, seed=seed
        )
        is_exact = hasattr(module, "scales_exactly") and module.scales_exactly(tables, factor)
        if first and second and is_exact and not second.matches(first.best, factor):
            tally.faults.append(
                f"seed {seed}: the optimum {first.best} times {factor:g} became {second.best}"
            )
        if first and second and isinstance(rng, ClearDraw):
            tally.counts["compared"] += 1
            tally.faults += [f"seed {seed}, {fault}" for fault in second.changes(first, factor)]
        for fault in tally.faults[known:]:
            print(fault, flush=True)
    return tally


def check_instance(problem, tables, tally, label, *, poor_start=True, seed=0):
    """Add every contender's runs to the tally. Returns the `Truth`, or None for a refusal."""
    module = module_of(problem)
    try:
        case = load(problems.get(problem), tables)
    except InputError:
        tally.counts["refused"] += 1
        return None
    truth = Truth(case, module.plans(case), getattr(module, "IS_EXHAUSTIVE", True))
    tally.counts["infeasible"] += truth.best is None
    starts = {"": None}
    if poor_start and truth.worst_plan is not None:
        starts[", poor start"] = case.plan_data(truth.worst_plan)
    used = set(case.problem.features(case.instance))
    runs = []
    for contender in (each for each in module.CONTENDERS if seed % each.every == 0):
        declared = contender.algorithm.features
        for note, start in starts.items() if handles_all(declared) or used <= {*declared} else ():
            where = f"{label}{note}, {contender}"
            try:
                result, _ = run_algorithm(
                    _warmed(contender.algorithm),
                    case.data,
                    parameters=contender.parameters,
                    time_limit=contender.time_limit,
                    start=start,
                )
            except InputError:
                tally.counts["declined"] += 1
            except Exception as error:
                tally.faults.append(f"{where}: {type(error).__name__}: {error}")
            else:
                runs.append((where, result))
                if _is_settled(result):
                    truth.answers.setdefault(str(contender), _answer(result))
                elif contender.proves:
                    tally.unproven.append(f"{where}: {result.status}, bound {result.bound}")
    for _, result in runs:
        truth.learn(result)
    for where, result in runs:
        tally.counts.update(runs=1, proofs=result.status in ("optimal", "infeasible"))
        if fault := truth.fault(result):
            tally.faults.append(f"{where}: {fault}")
    return truth


def _is_settled(result):
    """Proven, or else proven among the plans that keep a portfolio's very small limits."""
    is_proven = result.status in ("optimal", "infeasible")
    return is_proven or result.details.get("best_within_stated_limits", False)


def _answer(result):
    """The objective, or None if no plan keeps the limits as stated."""
    has_plan = result.is_feasible and result.details.get("best_within_stated_limits", True)
    return result.objective if has_plan else None


@functools.cache
def _warmed(algorithm):
    """The algorithm, compiled once here and not before each of its runs."""
    if algorithm.warm:
        algorithm.warm()
    return dataclasses.replace(algorithm, warm=None)


class Truth:
    """The best objective of an instance (None if it has no feasible plan), and its worst plan.

    `answers` has the objective of each contender that settled the instance.
    """

    def __init__(self, case, plans, is_exhaustive):
        self._problem, self._is_exhaustive = case.problem, is_exhaustive
        self._rule = Optimality(case.problem, case.instance)
        self.best = self.worst_plan = worst = None
        self.answers = {}
        for plan in plans:
            evaluation = case.evaluate(plan)
            if evaluation.is_feasible:
                self._consider(evaluation.objective)
                if worst is None or case.problem.is_better(worst, evaluation.objective):
                    worst, self.worst_plan = evaluation.objective, plan

    def learn(self, result):
        """Where brute force may miss the optimum, each run's plan tests the others' claims."""
        if result.is_feasible and not self._is_exhaustive:
            self._consider(result.objective)

    def fault(self, result):
        """What is false in a result; empty if nothing is."""
        best = self.best
        if result.error:
            return result.error
        if result.is_feasible and (best is None or self._rule.refutes(result.objective, best)):
            return f"its plan of {result.objective} beats brute force, which found {best}"
        if best is None:
            return ""
        if result.status == "infeasible":
            return f"called infeasible, but a plan of {best} exists"
        if result.bound is not None and self._rule.refutes(best, result.bound):
            return f"{result.status} with the bound {result.bound}, but a plan of {best} exists"
        return ""

    def matches(self, best, factor):
        """Whether the optimum is that of the instance in its first unit, times the factor."""
        if best is None or self.best is None:
            return best is self.best
        return abs(self.best - best * factor) <= self._rule.rounding(self.best)

    def changes(self, first, factor):
        """Each answer that is not the one in the first unit, times the factor."""
        for name in self.answers.keys() & first.answers.keys():
            before, after = first.answers[name], self.answers[name]
            if before is None or after is None:
                is_same = before is after
            else:
                doubt = max(factor * first._doubt(before), self._doubt(after))
                is_same = abs(after - factor * before) <= doubt
            if not is_same:
                yield f"{name}: {before} times {factor:g} became {after}"

    def _doubt(self, objective):
        tolerance = self._problem.optimality_tolerance(self._rule.instance, objective)
        return self._rule.rounding(objective) + tolerance

    def _consider(self, objective):
        if self.best is None or self._problem.is_better(objective, self.best):
            self.best = objective
