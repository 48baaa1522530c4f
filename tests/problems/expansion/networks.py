"""Small networks for tests, and a plain statement of the model to hold the evaluator against."""

import numpy as np
from scipy.optimize import linprog

from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.loading import load


def two_towns(**settings):
    """A plant that feeds 150 MW to a town over one 100 MW circuit."""
    return {
        "settings": settings,
        "buses": [{"bus": "plant"}, {"bus": "town", "load_mw": 150}],
        "generators": [{"generator": "G", "bus": "plant", "max_mw": 200, "scheduled_mw": 150}],
        "circuits": [
            {
                "circuit": "line",
                "from_bus": "plant",
                "to_bus": "town",
                "reactance_pu": 0.1,
                "capacity_mw": 100,
                "existing": 1,
                "max_new": 3,
                "cost": 10,
            }
        ],
    }


def with_stages(tables, **settings):
    """The tables with two stages five years apart, in the first of which the load is 60%."""
    stages = [{"stage": "late", "year": 2035}, {"stage": "soon", "year": 2030, "load_factor": 0.6}]
    return tables | {"stages": stages, "settings": tables["settings"] | settings}


def evaluate(tables, stage=None, **new):
    case = load(PROBLEM, tables)
    rows = [{"circuit": circuit, "stage": stage, "new": count} for circuit, count in new.items()]
    return case.evaluate(case.read_plan({"plan": rows}))


def random_network(seed):
    """Four or five buses with every feature of the model, and at most 200 or so plans."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(4, 6))
    tables = {
        "settings": {
            "network_model": str(rng.choice(["dc", "dc", "dc", "hybrid", "transport"])),
            "security": str(rng.choice(["none", "none", "n-1"])),
            "redispatch": bool(rng.random() < 0.7),
            "shed_tolerance_mw": int(rng.choice([0, 0, 7])),
        },
        "buses": [{"bus": f"b{b}", "load_mw": int(rng.integers(-10, 60))} for b in range(count)],
        "generators": [
            {
                "generator": f"g{unit}",
                "bus": f"b{rng.integers(count)}",
                "max_mw": 220,
                "min_mw": int(rng.choice([0, 0, 15, -20])),
                "scheduled_mw": int(rng.integers(60, 160)),
            }
            for unit in range(2)
        ],
        "circuits": [_random_circuit(rng, row, count) for row in range(7)],
    }
    if rng.random() < 0.4:
        tables["scenario_loads"] = [{"scenario": "peak", "bus": "b0", "load_mw": 70}]
        tables["scenario_generation"] = [
            {"scenario": "dry", "generator": "g0", "max_mw": 50, "scheduled_mw": 50}
        ]
    return tables


def with_devices(tables, seed):
    """A `random_network` with a series capacitor, a phase shifter, a link and units that trip."""
    rng = np.random.default_rng(seed)
    capacitor, shifter, link = (tables["circuits"][k] for k in rng.permutation(7)[:3])
    capacitor["reactance_pu"] *= -0.3
    shifter["shift_deg"], link["kind"] = float(rng.uniform(-25, 25)), "dc"
    for circuit in tables["circuits"]:
        circuit.setdefault("capacity_mw", 90)
        circuit.setdefault("emergency_mw", 90)
    tables["settings"] |= {"trip_generators": bool(seed % 2), "base_mva": 80}
    return tables


def with_directions_and_contingencies(tables, seed):
    """A `random_network` with ratings that differ by direction, and three named outages."""
    rng = np.random.default_rng(seed)
    for k in rng.permutation(7)[:3]:
        tables["circuits"][k]["reverse_mw"] = int(rng.choice([0, 15, 150]))
    first, second, third = (f"c{k}" for k in rng.permutation(7)[:3])
    tables["settings"]["security"] = "n-1"
    tables["contingencies"] = [
        {"contingency": "tower", "circuit": first},
        {"contingency": "plant", "generator": "g0"},
        {"contingency": "tower", "circuit": first},
        {"contingency": "busbar", "circuit": second, "generator": "g1"},
        {"contingency": "busbar", "circuit": third},
    ]
    return tables


def _random_circuit(rng, row, count):
    ends = (row, (row + 1) % count) if row < count else rng.choice(count, 2, replace=False)
    capacity = int(rng.integers(25, 110))
    circuit = {
        "circuit": f"c{row}",
        "from_bus": f"b{ends[0]}",
        "to_bus": f"b{ends[1]}",
        "reactance_pu": round(float(rng.uniform(0.03, 0.6)), 3),
        "existing": int(rng.choice([0, 0, 0, 1, 1, 2])),
        "max_new": int(rng.choice([0, 1, 1, 1, 2])),
        "cost": round(float(rng.uniform(1, 30)), int(rng.choice([0, 0, 0, 3]))) * (row != count),
        "contingency": bool(rng.random() < 0.85),
    }
    if rng.random() < 0.9:
        circuit |= {"capacity_mw": capacity, "emergency_mw": capacity + int(rng.choice([0, 20]))}
    return circuit


def reference_shed(tables, new, scenario, outage):
    """A state's shed from the tables of `random_network`, sharing no code with the evaluator."""
    buses = [bus["bus"] for bus in tables["buses"]]
    lost = _lost(tables, outage)
    injections = list(_injections(tables, scenario, lost))
    unlimited = sum(max(0, -low) for _, low, _ in _injections(tables, scenario, []))
    circuits, model = tables["circuits"], tables["settings"]["network_model"]
    standing = [{c["from_bus"], c["to_bus"]} for c in circuits if c["existing"]]
    may_trip = outage >= 0 and tables["settings"].get("trip_generators")
    size = len(buses) + len(circuits) + 3 * len(injections)
    rows = np.zeros((len(buses) + len(circuits), size))
    right = np.zeros(len(rows))
    bounds, cost = [(None, None)] * len(buses), [0] * (len(buses) + len(circuits))
    for k, circuit in enumerate(circuits):
        start, end = buses.index(circuit["from_bus"]), buses.index(circuit["to_bus"])
        count = max(circuit["existing"] + new[k] - lost.count(circuit["circuit"]), 0)
        rating = circuit.get("capacity_mw" if outage < 0 else "emergency_mw", unlimited)
        column = len(bounds)
        back = rating
        if "reverse_mw" in circuit:
            back = circuit["reverse_mw"] * rating / circuit.get("capacity_mw", rating)
        bounds.append((-count * back, count * rating))
        rows[[start, end], column] = -1, 1
        is_standing = {buses[start], buses[end]} in standing
        is_ac = circuit.get("kind") != "dc"
        if count and is_ac and (model == "dc" or (model == "hybrid" and is_standing)):
            base_mva = tables["settings"].get("base_mva", 100)
            right[column] = -count * base_mva * np.radians(circuit.get("shift_deg", 0))
            rows[column, [column, start, end]] = circuit["reactance_pu"], -count, count
    for bus, low, high in injections:
        rows[buses.index(bus), len(bounds) : len(bounds) + 3] = 1, 1, -1
        low = min(low, 0) if may_trip else low
        bounds += [(low, high), (0, max(0, -high)), (0, max(0, low))]
        cost += [0, 1, 1]
    solution = linprog(cost, A_eq=rows, b_eq=right, bounds=bounds)
    return solution.fun if solution.success else np.inf


def _lost(tables, outage):
    """The ids of the circuits and generators that are out, once for each."""
    rows = tables.get("contingencies", [])
    outages = [[circuit["circuit"]] for circuit in tables["circuits"]]
    for name in dict.fromkeys(row["contingency"] for row in rows):
        own = [row for row in rows if row["contingency"] == name]
        outages.append([row.get(key) for row in own for key in ("circuit", "generator")])
    return outages[outage] if outage >= 0 else []


def _injections(tables, scenario, lost):
    def changed(row, table, key):
        changes = [
            c for c in tables.get(table, []) if (c["scenario"], c[key]) == (scenario, row[key])
        ]
        return row | (changes[0] if changes else {})

    for bus in tables["buses"]:
        load_mw = changed(bus, "scenario_loads", "bus")["load_mw"]
        yield bus["bus"], -load_mw, -load_mw
    for generator in tables["generators"]:
        unit = changed(generator, "scenario_generation", "generator")
        high = unit["max_mw" if tables["settings"]["redispatch"] else "scheduled_mw"]
        if unit["generator"] not in lost:
            yield unit["bus"], min(unit["min_mw"], high), high
