"""Statuses and bounds against brute force, on thousands of tiny, untidy instances."""

from tests.benchmarks.harness import benchmark, table
from tests.claims.harness import check_seeds, module_of

INSTANCES = 2000
_COUNTS = {
    "instances": "drawn",
    "refused": "refused as input",
    "infeasible": "without a plan",
    "compared": "compared across units",
    "runs": "runs",
    "proofs": "proofs",
}


def _claims(problem):
    def run():
        tally = check_seeds(problem, range(INSTANCES))
        print(*tally.unproven, sep="\n")
        header = [*_COUNTS.values(), "proofs missed", "false claims and errors"]
        row = [*(tally.counts[name] for name in _COUNTS), len(tally.unproven), len(tally.faults)]
        names = ", ".join(
            f"`{each}`" + f" (one instance in {each.every})" * (each.every > 1)
            for each in module_of(problem).CONTENDERS
        )
        return f"Algorithms: {names}.\n\n" + table(header, [[f"{count:,}" for count in row]])

    run.__name__, run.__doc__ = problem, f"Drawn by `tests/claims/{problem}.py`."
    return benchmark(problem.capitalize())(run)


expansion = _claims("expansion")
automation = _claims("automation")
inspection = _claims("inspection")
portfolio = _claims("portfolio")
quality = _claims("quality")
