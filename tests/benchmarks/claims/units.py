"""The reference cases, with money or power in other units."""

import importlib
import math

from gridwright import problems
from gridwright.problems.loading import load
from gridwright.sdk.testing import run_algorithm
from tests.benchmarks.harness import benchmark, table
from tests.cases import case

_UNITS = (1e-6, 1e-3, 1e3, 1e6, 1e9)
_SECONDS = 60
_CASES = [
    ("expansion", "garver", {"security": "n-1"}),
    ("expansion", "ieee24-scenarios", {}),
    ("expansion", "south-brazil", {}),
    ("expansion", "south-brazil", {"redispatch": "false"}),
    ("automation", "cigre-mv", {}),
    ("automation", "simbench-rural", {}),
    ("automation", "synthetic-172", {}),
    ("automation", "synthetic-172", {"budget_eur": "400000"}),
    ("inspection", "tiny-12-options", {}),
    ("portfolio", "illustrative", {"optimality_gap": "0"}),
    ("portfolio", "orlib-weing1", {}),
    ("portfolio", "ninfa-hard-5x5-04", {"optimality_gap": "0"}),
    ("portfolio", "paper-5x5-alpha0", {"optimality_gap": "0"}),
    ("quality", "p18", {}),
    ("quality", "p18-final-limit", {}),
    ("quality", "g36", {"objective": "expected"}),
]
_MONEY = {
    "expansion": ("cost", "cost_per_mwh", "value_of_lost_load"),
    "automation": ("_eur",),
    "inspection": ("_return", "fraud_value", "cost_per_km", "cost_per_hour", "cost_per_route"),
    "portfolio": ("energy_value_per_mwh", "limit", "amount"),
    "quality": ("_keur", "_keur_per_mw_min"),
}
_POWER = {"expansion": ("_mw", "base_mva"), "automation": ("_kva",)}


@benchmark("Reference cases in other units")
def units():
    """`auto` on one thread, with money or power 1e-6, 1e-3, 1e3, 1e6 and 1e9 times as large. The
    counts are of those five runs. "Same value" is the optimum in the first unit, to a millionth.
    """
    rows = []
    for problem, name, settings in _CASES:
        auto = importlib.import_module(f"gridwright_plugins.{problem}.auto").auto
        given = load(problems.get(problem), case(problem, name), settings)
        first, _ = run_algorithm(auto, given.changed_message, time_limit=_SECONDS)
        assert first.status == "optimal", name
        label = ", ".join([name, *(f"{key}={value}" for key, value in settings.items())])
        for kind, endings in (("money", _MONEY[problem]), ("power", _POWER.get(problem))):
            if endings is None:
                continue
            proven, same, slowest = 0, 0, 0.0
            for unit in _UNITS:
                result, _ = run_algorithm(auto, _in_unit(given, endings, unit), time_limit=_SECONDS)
                wanted = first.objective * (unit if kind == "money" else 1)
                proven += result.status == "optimal"
                same += result.is_feasible and math.isclose(result.objective, wanted, rel_tol=1e-6)
                slowest = max(slowest, result.solve_seconds)
            seconds = [f"{each:.2f}" for each in (first.solve_seconds, slowest)]
            rows.append([problem, label, kind, same, proven, *seconds])
    header = ["problem", "case", "unit of", "same value", "proven", "first unit (s)", "slowest (s)"]
    return table(header, rows)


def _in_unit(given, endings, unit):
    """The instance with every column or setting whose name has one of the endings scaled."""
    message = given.changed_message
    for name, value in given.tables.setting_values().items():
        if name.endswith(endings) and value is not None:
            setattr(message.settings, name, value * unit)
    for field, rows in message.ListFields():
        for row in rows if field.is_repeated else ():
            for column, value in row.ListFields():
                if column.name.endswith(endings):
                    is_inverse = column.name == "gain_min_per_keur"
                    setattr(row, column.name, value / unit if is_inverse else value * unit)
    return message
