"""`why`, `sweep`, `diff` and conflicts hold their promises in every problem."""

import dataclasses
import itertools
import random

import pytest

import gridwright
from gridwright import InputError, problems, whatif
from gridwright.problems.changes.keys import key_text
from tests.claims.drawing import Draw
from tests.claims.harness import module_of
from tests.support.sampling import sampled

# Each sweep's values go from tight to loose.
SWEEPS = {
    "expansion": ("example:garver", "circuits.max_new", [1, 2, 4]),
    "automation": ("example:worked-example", "budget_eur", [20_000, 50_000, 500_000]),
    "inspection": ("example:tiny-12", "shift_minutes", [60, 120, 450]),
    "portfolio": ("example:by-hand", "budgets.limit*", [0.3, 0.7, 1.5]),
    "quality": ("example:tiny", "years.budget_keur*", [0.2, 0.6, 1.5]),
}


@pytest.fixture(scope="module", params=sampled(problems.NAMES, quick=1))
def name(request):
    """Tests of one problem run together, so that they share its solver's process."""
    return request.param


def solve(case, **options):
    return gridwright.solve(case.problem.name, case, threads=1, **options)


def solved_cases(name, count):
    """Proven solutions of seeded instances that have decisions."""

    def solutions():
        for seed in range(200):
            try:
                case = gridwright.load_case(name, module_of(name).draw(Draw(seed)))
            except InputError:
                continue
            if len(case.problem.decisions(case.instance)):
                yield solve(case)

    found = [*itertools.islice((s for s in solutions() if s.result.status == "optimal"), count)]
    assert len(found) == count
    return found


def worsening(case, before, after):
    return after - before if case.problem.sense == "min" else before - after


def slack(solution):
    case, objective = solution.case, solution.result.objective
    return 2 * case.problem.optimality_tolerance(case.instance, objective) + 1e-6 * abs(objective)


def unproven(solution, rng):
    """As a short search leaves it: the empty plan if that is feasible, and a looser bound."""
    case, result = solution.case, solution.result
    empty = gridwright.evaluate(case.problem.name, case, b"")
    poor = empty if empty.result.is_feasible else solution
    bound = result.bound - worsening(case, 0, rng.random() * (1 + abs(result.bound)))
    weak = dataclasses.replace(
        result, status="feasible", objective=poor.result.objective, bound=bound, gap=1.0
    )
    return dataclasses.replace(poor, result=weak)


def test_why_gives_the_difference_of_two_plain_solves(name):
    rng, asked = random.Random(name), set()
    for base in [*solved_cases(name, 3), solve(gridwright.load_case(name, SWEEPS[name][0]))]:
        case = base.case
        decisions = case.problem.decisions(case.instance)
        amounts = case.problem.choices(case.instance, base.plan).amount
        for index in {int(amounts.argmax()), rng.randrange(len(decisions))}:
            key, chosen = decisions.key(index), bool(amounts[index] > 1e-6)
            answer = gridwright.why(base, key, threads=1)
            plain = solve(case, pins=[answer.reversal.pin])
            assert answer.reversal.chosen == chosen
            assert answer.alternative.result.status == plain.result.status
            if plain.result.status == "infeasible":
                assert answer.loss is None
                assert [key_text(key)] in [c["subject"] for c in answer.to_json()["conflicts"]]
                continue
            asked.add(chosen)
            loss = worsening(case, base.result.objective, plain.result.objective)
            margin = slack(base) + slack(plain)
            assert answer.loss == pytest.approx(loss, abs=margin)
            change = next(change for change in answer.changes if change.key == key)
            assert (change.base > 0, change.new > 0) == (chosen, not chosen)
            for first, second in itertools.product(*((s, unproven(s, rng)) for s in (base, plain))):
                rough = dataclasses.replace(answer, base=first, alternative=second)
                assert rough.loss_low - margin <= loss <= rough.loss_high + margin
                assert rough.loss_low - margin <= rough.loss <= rough.loss_high + margin
    assert asked == {True, False}


def test_a_sweep_matches_plain_solves_and_never_worsens_as_it_loosens(name):
    instance, target, values = SWEEPS[name]
    study = gridwright.sweep(name, instance, target, values[::-1], threads=1)
    solutions, case = study.solutions[::-1], study.solutions[0].case
    assert study.rows().header[:4] == ["value", "status", "objective", "bound"]
    for solution in solutions:
        plain = solve(solution.case)
        assert solution.result.status == plain.result.status
        if plain.result.is_feasible:
            loss = worsening(case, plain.result.objective, solution.result.objective)
            assert loss <= slack(plain)
    objectives = [s.result.objective for s in solutions if s.result.is_feasible]
    assert len(set(objectives)) > 1
    assert all(worsening(case, *pair) <= 0 for pair in itertools.pairwise(objectives))

    # A search that fell short at the loosest value takes the plan of a tighter one.
    loose = solutions[-1]
    failed = dataclasses.replace(loose.result, status="no_solution", objective=None)
    short = [*solutions[:-1], dataclasses.replace(loose, result=failed, plan=None)]
    assert list(whatif.Sweep(target, values, short).better_starts()) == [2]
    mended = whatif.Sweep(target, values, short).improved().solutions[-1]
    assert worsening(case, objectives[-2], mended.result.objective) <= 0
    assert gridwright.evaluate(name, loose.case, mended).result.objective == mended.result.objective
    assert (mended.result.error, mended.result.bound) == ("", loose.result.bound)


def test_a_diff_adds_up_to_the_new_plan(name):
    instance, target, values = SWEEPS[name]
    base, new = gridwright.sweep(name, instance, target, values[1:], threads=1).solutions
    found = gridwright.diff(base, new)
    problem, decisions = base.case.problem, base.case.problem.decisions(base.case.instance)
    amounts = problem.choices(base.case.instance, base.plan).amount
    before = {key_text(decisions.key(index)): amount for index, amount in enumerate(amounts)}
    after = before | {key_text(change.key): change.new for change in found.changes}
    decisions = problem.decisions(new.case.instance)
    for index, amount in enumerate(problem.choices(new.case.instance, new.plan).amount):
        assert after.pop(key_text(decisions.key(index)), 0) == pytest.approx(amount, abs=1e-5)
    assert not any(after.values())
    assert {change.column for change in found.inputs} == {target.split(".")[-1].rstrip("*")}
    same = gridwright.diff(base, base)
    assert (same.inputs, same.changes) == ([], [])


def test_of_many_pins_only_those_that_conflict_are_named(name):
    base = solve(gridwright.load_case(name, SWEEPS[name][0]))
    case = base.case
    decisions = case.problem.decisions(case.instance)
    amounts = case.problem.choices(case.instance, base.plan).amount
    taken = int(amounts.argmax())
    harmless = [f"{key_text(decisions.key(i))},max=0" for i, a in enumerate(amounts) if not a][:6]
    key = key_text(decisions.key(taken))
    result = solve(case, pins=[f"{key},min=1", *harmless, f"{key},max=0"]).result
    assert result.status == "infeasible"
    assert [v.subject for v in result.violations if v.code == "pin"] == [(key,), (key,)]
