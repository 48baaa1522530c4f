"""Portfolio: `auto` beside the plain MILP on three solvers, and the paper's heuristics."""

import gridwright
from gridwright.problems.portfolio.generator import GeneratorParameters, generate
from tests import cases
from tests.benchmarks.harness import benchmark, table
from tests.benchmarks.tools import watching_memory

SOLVERS = ("highs", "scip", "cp-sat")


def _solve(instance, seconds, algorithm="auto", **parameters):
    return gridwright.solve(
        "portfolio",
        instance,
        algorithm=algorithm,
        parameters=parameters,
        time_limit=seconds,
        threads=1,
    ).result


def _row(name, instance, seconds, known=None, heuristics=False):
    with watching_memory() as peak:
        ours = _solve(instance, seconds)
    peers = {solver: _solve(instance, seconds, "milp", solver=solver) for solver in SOLVERS}
    leader = max(peers, key=lambda solver: peers[solver].objective or 0)
    best = known or max(ours.objective, peers[leader].objective or 0)

    def below(result):
        return f"{100 * (1 - (result.objective or 0) / best):z.3f}%"

    proof = (
        f"proven in {ours.solve_seconds:.1f} s" if ours.status == "optimal" else f"{ours.gap:.3%}"
    )
    row = [name, seconds, below(ours), proof, f"{below(peers[leader])} ({leader})"]
    if heuristics:
        return row + [below(_solve(instance, 10, algorithm)) for algorithm in ("galp", "tslp")]
    return [*row, round(peak[0]) or None]


def _cases(limits, heuristics=False):
    folders = {name: cases.case("portfolio", name) for name in limits}
    return _table(
        [
            _row(name, folder, limits[name], cases.expected(folder)["objective"], heuristics)
            for name, folder in folders.items()
        ],
        heuristics,
    )


def _table(rows, heuristics):
    header = ["case", "limit (s)", "`auto` below best", "its gap", "best peer below best"]
    return table(header + (["`galp`", "`tslp`"] if heuristics else ["MB"]), rows)


@benchmark("Utility scale")
def utility():
    """One thread and the same limit for all. The peer is the plain `milp` on HiGHS, SCIP and
    CP-SAT, of which the best is shown. "Below best" is the distance to a reference value, and is
    negative for a better plan. These two cases are synthetic, and their reference is the best plan
    of earlier runs of those solvers and of a prototype of `auto`.
    The gap is to the bound that `auto` certifies. MB is the largest
    process, with a dash where the run was too short to sample."""
    return _cases({"utility-200": 20, "utility-2000": 60})


@benchmark("OR-Library knapsacks and the paper's authors' instances")
def published():
    """The method of the utility-scale table, against these references. OR-Library
    (J. E. Beasley): the published optima, and for `orlib-cb-30x500-00` the best value of Vasquez
    and Vimont (2005). `ninfa-hard-5x5-04`: the authors' own solver log. `ninfa-15x15`:
    the best plan of earlier runs."""
    limits = {"orlib-petersen-7": 2, "orlib-weing1": 2, "orlib-cb-5x100-00": 3}
    limits |= {"orlib-cb-10x250-00": 10, "orlib-cb-30x500-00": 10}
    return _cases(limits | {"ninfa-15x15": 5, "ninfa-hard-5x5-04": 3})


@benchmark("The paper's family")
def paper():
    """The same method, with the paper's two heuristics, which get up to 10 s. The cases are
    synthetic, and their reference is the best plan of earlier runs."""
    sizes = ("10x10-alpha0", "10x10-alpha1", "15x15-alpha0", "15x15-alpha0.1", "15x15-alpha1")
    return _cases({f"paper-{size}": 5 for size in ("5x5-alpha0", *sizes)}, heuristics=True)


@benchmark("A sample of the paper's grid")
def grid():
    """Generated with seed 1, as years by actions. The best is that of this run."""
    rows = []
    for years, actions in ((5, 15), (10, 10), (15, 5)):
        for alpha in (0, 0.1, 1):
            instance = generate(GeneratorParameters(years=years, actions=actions, alpha=alpha), 1)
            rows.append(_row(f"{years}x{actions}, alpha {alpha}", instance, 2, heuristics=True))
    return _table(rows, heuristics=True)


@benchmark("Ten times the size")
def large():
    """The method of the utility-scale table. The best is that of this run. `chains` has 2,000
    actions, whose enabling projects form chains of ten. The others are generated with
    `family=utility`."""
    rows = [
        _row("chains", cases.case("large", "chains"), 3),
        _row("utility-2000", cases.case("portfolio", "utility-2000"), 3),
    ]
    for actions, seed, seconds in ((2000, 2, 3), (20_000, 1, 20)):
        instance = generate(GeneratorParameters("utility", actions=actions), seed)
        rows.append(_row(f"{actions:,} actions, seed {seed}", instance, seconds))
    return _table(rows, heuristics=False)


@benchmark("Small proofs")
def small_proofs():
    """Seconds to a proof on one thread, for `family=utility` with 20 actions and 3 years. The peer
    is `milp` on HiGHS. A dash means no proof in 60 s."""
    rows = []
    for seed in range(1, 7):
        instance = generate(GeneratorParameters("utility", years=3, actions=20), seed)
        results = [_solve(instance, 60, algorithm) for algorithm in ("auto", "milp")]
        seconds = [f"{r.solve_seconds:.2f}" if r.status == "optimal" else None for r in results]
        rows.append([seed, *seconds])
    return table(["seed", "`auto`", "`milp`"], rows)
