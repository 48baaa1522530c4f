"""The AC study, against known values and against PYPOWER."""

import threading

import numpy as np
import pytest

import gridwright
from gridwright import InputError, Solution
from gridwright.problems.expansion.ac import newton
from gridwright.problems.expansion.ac.parameters import TABLES, StudyParameters
from gridwright.problems.packing import Labels, Numbers, pack, unpacked_rows
from gridwright.problems.studying import STUDY
from gridwright.runner import warming
from gridwright.runner.studying import StudyRunner, result_of
from tests.cases import case, expected
from tests.problems.expansion.ac_replay import Replay
from tests.support.commands import run

FIVE = case("ac", "five-bus-ac")
OPTIMAL = FIVE / "plans" / "dc-optimal.csv"
NOTHING = {"plan": []}


def study(instance, plan, level, runner=StudyRunner, **changes):
    """In this process, which is quicker than in a child."""
    loaded = gridwright.load_case("expansion", instance, **changes)
    parameters = StudyParameters(level) if isinstance(level, str) else level
    *_, last = loaded.problem.study(
        loaded.instance, loaded.read_plan(plan), parameters, runner(loaded)
    )
    return Solution(loaded, result_of(loaded, last), last.plan)


def table(solution, name):
    return unpacked_rows(solution.result.details[STUDY]["tables"][name]).records()


def violations(solution):
    return {(r["outage"], r["kind"], r["subject"]) for r in table(solution, "ac_violations")}


def replayed(solution):
    files = {name: table(solution, name) for name in TABLES}
    files["plan"] = solution.plan_rows().records()
    return Replay(solution.case.changed_message, files).check()


def two_buses(circuit=(), load=(), unit=(), **tables):
    line = {"circuit": "AB", "from_bus": "A", "to_bus": "B", "reactance_pu": 0.1, "existing": 1}
    source = {"generator": "G", "bus": "A", "max_mw": 900, "min_mvar": -900, "max_mvar": 900}
    return {
        "buses": [{"bus": "A"}, {"bus": "B", "load_mw": 100, **dict(load)}],
        "generators": [source | dict(unit)],
        "circuits": [line | dict(circuit)],
        **tables,
    }


def untidy_network(seed):
    """Taps, shifts, links, spurs, banks, scenarios, stages and named outages, all at once."""
    random = np.random.default_rng(seed)
    size = int(random.integers(5, 9))

    def draw(low, high, share=1.0):
        return round(random.uniform(low, high), 4) if random.random() < share else None

    buses = [
        {
            "bus": f"b{b}",
            "load_mw": draw(-8, 60, 0.8),
            "load_mvar": draw(-5, 25, 0.8),
            "shunt_mvar": draw(-10, 15, 0.2),
            "capacitor_mvar": draw(0, 20, 0.3),
            "reactor_mvar": draw(0, 20, 0.2),
            "max_voltage_pu": draw(1.02, 1.12, 0.3),
        }
        for b in range(size)
    ]
    generators = [
        {
            "generator": f"g{g}",
            "bus": f"b{random.integers(size) if g else 0}",
            "max_mw": 170,
            "min_mw": draw(-10, 10, 0.4),
            "scheduled_mw": draw(80, 150),
            "min_mvar": draw(-60, 0, 0.9 if g else 1),
            "max_mvar": draw(10, 120, 0.9 if g else 1),
            "voltage_pu": draw(0.99, 1.05),
            "first_year": 2035 if g == 3 else None,
        }
        for g in range(4)
    ]
    ends = [(int(random.integers(b)), b) for b in range(1, size)]
    ends += [random.choice(size, 2, replace=False) for _ in range(4)]
    circuits = [
        {
            "circuit": f"c{k}",
            "from_bus": f"b{start}",
            "to_bus": f"b{end}",
            "reactance_pu": draw(0.03, 0.2),
            "resistance_pu": draw(0, 0.04, 0.8),
            "charging_pu": draw(0, 0.15, 0.7),
            "tap": draw(0.95, 1.05, 0.2),
            "shift_deg": draw(-3, 3, 0.15),
            "capacity_mw": 70,
            "emergency_mw": draw(70, 110, 0.7),
            "reverse_mw": random.choice([None] * 8 + [0, 40]),
            "existing": int(random.integers(1, 3)),
            "max_new": 2,
            "cost": draw(5, 20),
        }
        for k, (start, end) in enumerate(ends)
    ]
    unused = dict.fromkeys(["resistance_pu", "charging_pu", "tap", "shift_deg"])
    circuits[-1] |= {"kind": "dc", **unused}
    circuits[-2] |= {"existing": 0, "replaces": "c0" if seed % 2 else None}
    return {
        "settings": {
            "security": "n-1",
            "redispatch": bool(seed % 3),
            "trip_generators": bool(seed % 2),
            "base_mva": [100, 80][seed % 2],
        },
        "buses": buses,
        "generators": generators,
        "circuits": circuits,
        "stages": [
            {"stage": "now", "year": 2030},
            {"stage": "then", "year": 2035, "load_factor": 1.2},
        ],
        "scenarios": [
            {"scenario": "peak"},
            {"scenario": "night", "load_factor": 0.5, "stage": "now"},
        ],
        "scenario_loads": [{"scenario": "peak", "bus": "b1", "load_mw": 45}],
        "scenario_generation": [
            {"scenario": "night", "generator": "g1", "max_mw": 0, "min_mw": 0, "scheduled_mw": 0}
        ],
        "contingencies": [
            {"contingency": "tower", "circuit": "c1"},
            {"contingency": "tower", "circuit": "c2"},
            {"contingency": "plant", "generator": "g2"},
        ],
    }, {"plan": [{"circuit": circuits[-2]["circuit"], "new": 1, "stage": "then"}]}


@pytest.mark.parametrize("known", expected(FIVE)["studies"], ids=lambda known: known["plan"])
def test_five_buses_give_their_known_flows_violations_and_causes(known):
    solution = study(FIVE, FIVE / known["plan"], "flow")
    for name, state in known["states"].items():
        outage = None if name == "intact" else name

        def cells(file, key, column, outage=outage):
            return {r[key]: r[column] for r in table(solution, file) if r["outage"] == outage}

        voltages = cells("ac_voltages", "bus", "voltage_pu")
        assert voltages == pytest.approx(state["voltage_pu"], abs=1e-5)
        assert cells("ac_flows", "circuit", "mva") == pytest.approx(state["mva"], abs=1e-3)
        for column in ("output_mw", "output_mvar"):
            assert cells("ac_dispatch", "bus", column) == pytest.approx(state[column], abs=1e-3)
        assert cells("ac_states", "outage", "losses_mw")[outage] == state["losses_mw"]
        for column, tolerance in (("kind", 0), ("cause", 0), ("amount", 1e-3)):
            told = {each["subject"]: each[column] for each in state["violations"]}
            assert cells("ac_violations", "subject", column) == pytest.approx(told, abs=tolerance)
    metrics = solution.result.metrics
    assert metrics["ac_violated_states"] == known.get("violated_states", 5)
    assert solution.result.status == "infeasible"


def test_banks_cannot_mend_an_overload_of_active_power_but_a_circuit_does():
    compensated = study(FIVE, OPTIMAL, "compensate")
    assert violations(compensated) == {("AC", "overload", "AB")}
    assert "no AC operating point within the limits was found" in compensated.result.message
    repaired = study(FIVE, OPTIMAL, "repair")
    assert repaired.plan_rows().rows == [["AB", 1], ["CD", 1]]
    metrics = repaired.result.metrics
    assert (repaired.result.status, repaired.result.objective) == ("feasible", 30)
    assert (metrics["ac_violated_states"], metrics["rounds"], metrics["extra_cost"]) == (0, 1, 20)
    assert 0 < metrics["capacitor_mvar"] <= 30
    assert replayed(repaired) == {}


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 4))]
)
def test_pypower_finds_every_state_and_violation_of_an_untidy_network(seed):
    instance, plan = untidy_network(seed)
    counts = []
    for level in ("flow", "compensate"):
        solution = study(instance, plan, level)
        unsolved = solution.result.metrics["ac_unsolved_states"]
        counts.append(len(replayed(solution)) + unsolved)
        assert counts[-1] == solution.result.metrics["ac_violated_states"]
    assert counts[1] <= counts[0]
    assert unsolved < solution.result.metrics["states"] / 4


@pytest.mark.parametrize("seed", range(3))
def test_a_source_leaves_its_setpoint_only_at_a_reactive_limit(seed):
    instance, plan = untidy_network(seed)
    units = [
        unit | {"first_year": None, "bus": f"b{g}"} for g, unit in enumerate(instance["generators"])
    ]
    instance |= {"generators": units, "scenario_generation": [], "contingencies": []}
    limited = 0
    for row in table(study(instance, plan, "flow"), "ac_dispatch"):
        if row["setpoint_pu"] and (
            rise := row["setpoint_pu"] - units[int(row["bus"][1:])]["voltage_pu"]
        ):
            unit = units[int(row["bus"][1:])]
            usual, other = ("min_mvar", "max_mvar") if rise > 0 else ("max_mvar", "min_mvar")
            assert round(row["output_mvar"], 4) in (unit[usual] or 0, unit[other] or 0)
            limited += round(row["output_mvar"], 4) == (unit[usual] or 0)
    assert limited


@pytest.mark.parametrize("redispatch", [True, False])
def test_without_redispatch_only_losses_move_outputs_and_by_headroom(redispatch):
    instance = two_buses(
        {"capacity_mw": 100.5, "resistance_pu": 0.02},
        {"load_mw": 150},
        {"max_mw": 400, "scheduled_mw": 100, "min_mw": 100 - 50 * redispatch},
        settings={"redispatch": redispatch},
    )
    local = {"generator": "L", "bus": "B", "max_mw": 150, "scheduled_mw": 50}
    instance["generators"].append(local)
    solution = study(instance, NOTHING, "correct")
    far, near = (row["output_mw"] for row in table(solution, "ac_dispatch"))
    if redispatch:
        assert solution.result.is_feasible
    else:
        assert (far - 100) / (near - 50) == pytest.approx(300 / 100, rel=1e-4)
        assert violations(solution) == {(None, "overload", "AB")}


def test_repair_covers_the_losses_of_a_fixed_schedule_in_the_stage_that_needs_it():
    instance = two_buses(
        {"capacity_mw": 101, "resistance_pu": 0.03, "max_new": 1, "cost": 7},
        unit={"scheduled_mw": 100},
        settings={"redispatch": False, "discount_rate": 0.1},
        stages=[{"stage": "a", "year": 2030, "load_factor": 0.8}, {"stage": "b", "year": 2035}],
    )
    solution = study(instance, NOTHING, "repair")
    assert solution.plan_rows().records() == [{"circuit": "AB", "new": 1, "stage": "b"}]
    assert solution.result.is_feasible
    assert replayed(solution) == {}


def test_repair_that_finds_no_plan_keeps_the_given_one_and_its_violations():
    solution = study(two_buses({"capacity_mw": 100, "resistance_pu": 0.03}), NOTHING, "repair")
    assert violations(solution) == {(None, "overload", "AB")}
    assert (solution.result.status, solution.result.metrics["extra_cost"]) == ("infeasible", 0)


@pytest.mark.parametrize("level", ["flow", "correct"])
def test_a_state_beyond_voltage_collapse_is_never_secure(level):
    solution = study(two_buses(load={"load_mw": 8000, "load_mvar": 3000}), NOTHING, level)
    result = solution.result
    assert violations(solution) == {(None, "not_converged", None)}
    assert (result.status, result.metrics["ac_unsolved_states"]) == ("infeasible", 1)
    assert result.metrics["min_voltage_pu"] is None
    assert not table(solution, "ac_dispatch")
    assert "did not converge" in solution.file("report.html").decode()


def test_banks_bring_back_a_state_that_collapses():
    solution = study(two_buses(load={"load_mw": 450, "load_mvar": 200}), NOTHING, "compensate")
    assert solution.result.is_feasible
    assert replayed(solution) == {}


@pytest.mark.parametrize(
    ("instance", "kind", "subject", "amount"),
    [
        (two_buses({"kind": "dc"}), "no_voltage_source", "B", 100),
        (two_buses({"resistance_pu": 0.01}, unit={"max_mw": 100}), "output", "A", 1),
        (
            two_buses({"from_bus": "B", "to_bus": "A", "capacity_mw": 500, "reverse_mw": 0}),
            "overload",
            "AB",
            100,
        ),
        (two_buses({"from_bus": "B", "to_bus": "A", "reverse_mw": 0}), "overload", "AB", 100),
    ],
)
def test_what_no_operator_can_mend_is_named(instance, kind, subject, amount):
    (row,) = table(study(instance, NOTHING, "compensate"), "ac_violations")
    assert (row["kind"], row["subject"]) == (kind, subject)
    assert row["amount"] == pytest.approx(amount, abs=0.11)


@pytest.mark.parametrize("reactance_pu", [1e-10, 1e-16])
def test_a_bus_coupler_converges_and_carries_its_load(reactance_pu):
    instance = two_buses({"reactance_pu": reactance_pu}, {"load_mvar": 75})
    solution = study(instance, NOTHING, "flow")
    assert solution.result.is_feasible
    assert table(solution, "ac_flows")[0]["mva"] == pytest.approx(125, abs=0.01)


def test_a_load_of_reactive_power_alone_is_studied():
    solution = study(two_buses(load={"load_mw": 0, "load_mvar": 150}), NOTHING, "flow")
    assert replayed(solution) == {(None, "base", None): {("low_voltage", "B")}}


def test_a_schedule_does_not_rise_to_make_up_for_a_lost_unit():
    instance = two_buses(
        {"resistance_pu": 0.01, "contingency": False},
        unit={"scheduled_mw": 70},
        settings={"redispatch": False, "security": "n-1", "shed_tolerance_mw": 40},
        contingencies=[{"contingency": "plant", "generator": "L"}],
    )
    instance["generators"].append({"generator": "L", "bus": "B", "max_mw": 30, "scheduled_mw": 30})
    solution = study(instance, NOTHING, "correct")
    (row,) = table(solution, "ac_violations")
    assert (row["outage"], row["kind"]) == ("plant", "output")
    assert row["amount"] == pytest.approx(30, abs=1e-3)
    assert len(replayed(solution)) == 1


@pytest.mark.parametrize(("scheduled_mw", "holds"), [(40, False), (70, True)])
def test_a_link_relieves_a_circuit_only_within_the_schedule_behind_it(scheduled_mw, holds):
    instance = two_buses(
        {"kind": "dc", "capacity_mw": 100},
        {"load_mvar": 35},
        {"scheduled_mw": scheduled_mw},
        settings={"redispatch": False},
    )
    instance["buses"].append({"bus": "C"})
    local = {"generator": "L", "bus": "C", "scheduled_mw": 60}
    instance["generators"].append(instance["generators"][0] | local)
    line = {"circuit": "CB", "from_bus": "C", "to_bus": "B", "reactance_pu": 0.1, "existing": 1}
    instance["circuits"].append(line | {"capacity_mw": 50})
    solution = study(instance, NOTHING, "correct")
    assert table(solution, "ac_dispatch")[0]["output_mw"] <= scheduled_mw + 1e-3
    assert violations(solution) == (set() if holds else {(None, "overload", "CB")})
    assert bool(replayed(solution)) != holds


def test_a_broken_rule_is_told_before_the_news_that_the_plan_holds():
    result = study(two_buses(), {"plan": [{"circuit": "AB", "new": 1}]}, "flow").result
    assert result.status == "infeasible"
    assert result.message.startswith("The plan fails the usual check: AB gets 1 new")


def test_diff_and_why_say_which_plan_has_had_no_study():
    studied = study(FIVE, FIVE / "plans" / "repaired.csv", "compensate")
    cheaper = gridwright.evaluate("expansion", FIVE, OPTIMAL)
    notes = gridwright.diff(cheaper, studied).to_json()["warnings"]
    assert "The base result has had no AC study, and may fail it." in notes
    assert any("Mvar of new capacitors" in note for note in notes)
    assert "that plan has had no AC study" in gridwright.why(studied, "circuit=AB").answer


def test_warm_compiles_the_power_flow(monkeypatch):
    calls = []
    monkeypatch.setattr(newton, "warm", lambda: calls.append("newton"))
    assert warming.compile_batch(warming.Batch("expansion", ())) == []
    assert calls == ["newton"]


def test_a_doubled_cable_makes_a_high_voltage_worse():
    cable = {
        "charging_pu": 0.6,
        "reactance_pu": 0.01,
        "from_bus": "B",
        "to_bus": "C",
        "existing": 1,
    }
    instance = two_buses(load={"load_mw": 10})
    instance["buses"].append({"bus": "C", "load_mw": 1})
    instance["circuits"].append({"circuit": "cable", "max_new": 1, "cost": 1, **cable})
    solution = study(instance, {"plan": [{"circuit": "cable", "new": 1}]}, "flow")
    assert {row["cause"] for row in table(solution, "ac_violations")} == {"worse"}


@pytest.mark.parametrize("states", [0, 1])
def test_a_study_that_is_stopped_calls_no_unstudied_state_secure(states):
    class Stopping(StudyRunner):
        def each(self, activity, work, groups):
            self.calls = getattr(self, "calls", 0) + 1
            self._stop_flag[0] = self.calls > states
            return super().each(activity, work, groups)

    solution = study(FIVE, OPTIMAL, "correct", Stopping)
    statuses = [row["status"] for row in table(solution, "ac_states")]
    assert statuses == ["secure"] * states + ["not_studied"] * (5 - states)
    assert solution.result.status == "no_solution"
    page = solution.file("report.html").decode()
    assert f"stopped after {states} of 5 states" in page
    assert "holds in AC" not in page


def test_long_tables_keep_the_intact_states_and_each_worst():
    whole = study(FIVE, OPTIMAL, "flow")
    short = study(FIVE, OPTIMAL, StudyParameters("flow", max_rows=10))
    assert table(short, "ac_dispatch") == table(whole, "ac_dispatch")
    for name, column in (("ac_voltages", "voltage_pu"), ("ac_flows", "loading")):
        kept, every = table(short, name), table(whole, name)
        assert len(kept) < len(every)
        assert all(row in kept for row in every if row["outage"] is None)
        assert max(every, key=lambda row: abs(row[column] - (name == "ac_voltages"))) in kept
    assert "max_rows" in short.file("report.html").decode()
    assert "max_rows" not in whole.file("report.html").decode()


def test_packed_tables_keep_texts_numbers_and_blanks():
    packed = pack({"a": Labels(["=é", ""], [0, 1, -1]), "b": Numbers([-0.126, np.nan, 1e30], 2)})
    assert unpacked_rows(packed).rows == [("=é", -0.13), (None, None), (None, None)]


def test_wrong_ac_data_is_refused_at_its_cell():
    instance = two_buses(load={"max_voltage_pu": 0.9}, unit={"min_mvar": 901})
    with pytest.raises(InputError) as refusal:
        gridwright.load_case("expansion", instance)
    assert {finding.column for finding in refusal.value.findings} == {"max_voltage_pu", "min_mvar"}


def test_a_plain_report_says_whether_the_instance_has_the_data():
    for instance, plan, has_data in (
        (FIVE, OPTIMAL, True),
        (two_buses(unit={"min_mvar": 0, "max_mvar": 0}), NOTHING, False),
    ):
        page = gridwright.evaluate("expansion", instance, plan).file("report.html").decode()
        assert ("gridwright study expansion" in page) == has_data
        assert ("lacks the data for the AC study" in page) != has_data


@pytest.mark.parametrize(
    ("problem", "instance", "parameters", "cause"),
    [
        ("expansion", "example:garver", {}, "none has a reactive range"),
        ("expansion", FIVE, {"level": "all"}, "must be one of flow"),
        ("portfolio", "example:by-hand", {}, "portfolio has no study"),
    ],
)
def test_a_study_that_cannot_run_is_refused(problem, instance, parameters, cause):
    with pytest.raises(InputError, match=cause):
        gridwright.study(problem, instance, NOTHING, parameters=parameters)


def test_the_cores_change_no_figure_and_progress_is_told():
    instance, plan = untidy_network(1)
    heard = []
    one = study(instance, plan, "compensate").result
    two = gridwright.study(
        "expansion",
        instance,
        plan,
        parameters={"level": "compensate"},
        threads=2,
        on_progress=heard.append,
    ).result
    assert (one.metrics, one.details) == (two.metrics, two.details)
    assert any(each.activity == "Outages" and each.done == each.total > 0 for each in heard)


def test_a_cancel_keeps_what_was_found_before_the_repair():
    cancel = threading.Event()
    solution = gridwright.study(
        "expansion",
        FIVE,
        OPTIMAL,
        parameters={"level": "repair"},
        on_progress=lambda progress: "Searching" in progress.activity and cancel.set(),
        cancel=cancel,
    )
    assert (solution.result.status, solution.result.stop_reason) == ("infeasible", "cancelled")
    assert solution.result.message.startswith("This study is partial")
    assert violations(solution) == {("AC", "overload", "AB")}


def test_the_command_writes_a_result_that_opens_with_all_its_files(tmp_path):
    done = run("study", "expansion", FIVE, "--plan", OPTIMAL, "--out", tmp_path, expect=1)
    assert "no AC operating point" in done.stdout
    solution = Solution.read(tmp_path)
    for name in (f"{name}.csv" for name in TABLES):
        assert solution.file(name) == (tmp_path / name).read_bytes()
    page = solution.file("report.html").decode()
    assert page.count("<svg") >= 2
    assert "What the plan causes" in page
    assert "Voltages and stability were not studied" not in page
    gridwright.evaluate("expansion", FIVE, OPTIMAL).write(tmp_path, with_report=False)
    assert not list(tmp_path.glob("ac_*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "level", "most"), [("pglib-24-api", "repair", 0), ("rts-gmlc-120", "flow", 32)]
)
def test_pypower_agrees_on_public_networks(name, level, most):
    folder = case("ac", name)
    solution = study(folder, folder / "plans" / "dc.csv", level)
    assert len(replayed(solution)) <= solution.result.metrics["ac_violated_states"] <= most
