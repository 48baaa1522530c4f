"""PyPSA's networks in and out, against PyPSA's own linear power flow."""

import json

import numpy as np
import pandas as pd
import pytest

from gridwright.problems.expansion.importers.network import Series
from gridwright.problems.expansion.importers.snapshots import representative_hours
from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.importing import import_sources
from gridwright.problems.loading import load
from gridwright.tables import InputError
from tests.support.network_files import (
    REINFORCE,
    assert_flows_agree,
    by_id,
    dc_flows,
    exported,
    imported,
    sample,
)

pytestmark = pytest.mark.filterwarnings("ignore:::pypsa")

HOURS = 48
CITY_MW = 100 + 40 * np.sin(np.arange(HOURS) / 4)
WIND = np.linspace(0, 0.8, HOURS)


@pytest.fixture(scope="module")
def pypsa():
    import pypsa

    with pypsa.option_context("general.allow_network_requests", False):
        yield pypsa


@pytest.fixture
def grid(pypsa):
    grid = pypsa.Network()
    grid.set_snapshots(pd.date_range("2030-01-01", periods=HOURS, freq="h"))
    grid.add("Bus", ["north", "city", "port"], v_nom=380, x=[0, 1, 2], y=[5, 4, 5])
    grid.add("Bus", "town", v_nom=220, x=1, y=3)
    grid.add("Bus", "warm", carrier="heat")
    kind = {"type": "Al/St 240/40 4-bundle 380.0", "s_max_pu": 0.7}
    grid.add("Line", "1", bus0="north", bus1="city", length=80, num_parallel=2, s_nom=400, **kind)
    grid.add("Line", "2", bus0="north", bus1="port", length=50, num_parallel=0.25, s_nom=90, **kind)
    grid.add("Line", "3", bus0="port", bus1="city", x=20, r=1, b=1e-4, s_nom=100)
    grid.add("Line", "off", bus0="port", bus1="city", x=20, s_nom=100, active=False)
    grid.add("Transformer", "1", bus0="city", bus1="town", x=0.1, s_nom=200, tap_ratio=1.05)
    grid.add("Transformer", "shifter", bus0="port", bus1="town", x=0.2, s_nom=100, phase_shift=3)
    grid.add("Link", "cable", bus0="north", bus1="town", p_nom=50, p_min_pu=-0.4, p_set=0)
    grid.add("Load", "homes", bus="city", p_set=pd.Series(CITY_MW, grid.snapshots))
    grid.add("Load", "works", bus="town", p_set=30, q_set=6)
    grid.add("Load", "boilers", bus="warm", p_set=70)
    costs = {"marginal_cost": 20, "marginal_cost_quadratic": 0.01}
    grid.add("Generator", "gas", bus="north", p_nom=400, control="Slack", **costs)
    grid.add("Generator", "wind", bus="port", p_nom=50, p_max_pu=pd.Series(WIND, grid.snapshots))
    grid.add("StorageUnit", "lake", bus="city", p_nom=25)
    return grid


def saved(grid, folder):
    grid.export_to_netcdf(folder / "grid.nc")
    return folder / "grid.nc"


def test_representative_hours_stand_for_a_year_of_their_groups():
    loads = np.tile([10.0, 11, 12, 50, 51, 52, 90, 91, 92], 2)
    series = Series([""] * 18, np.repeat([1.0, 1, 1, 2, 2, 2], 3), {"a": loads}, {}, 8)
    hours = representative_hours(series, 3)
    assert sorted(loads[list(hours)]) == [11, 51, 91]
    assert list(hours.values()) == pytest.approx([2920] * 3)
    assert len(representative_hours(series, 12)) == 9
    assert sum(representative_hours(series, 40).values()) == pytest.approx(8760)


@pytest.mark.slow
def test_a_network_has_pypsas_flows_and_its_ratings(grid, tmp_path):
    message, notes = imported(saved(grid, tmp_path), **REINFORCE)
    rows = by_id(message)
    assert (rows["1"].existing, rows["1"].capacity_mw, rows["1"].cost) == (2, 140, 80)
    assert (rows["2"].existing, rows["2"].capacity_mw) == (1, 63)
    assert (rows["cable"].capacity_mw, rows["cable"].reverse_mw) == (50, 20)
    assert (message.buses[3].load_mvar, message.buses[3].x, message.buses[3].y) == (6, 1, 3)
    assert [unit.cost_per_mwh for unit in message.generators] == [21, 23, 25, 27, 0]
    assert "StorageUnit is not read (25 MW in all)" in notes and "left out (70 MW in all)" in notes

    peak = grid.snapshots[CITY_MW.argmax()]
    grid.remove("Load", "boilers")
    grid.generators["p_set"] = grid.storage_units["p_set"] = 0.0
    grid.lpf(peak)
    wanted = grid.lines_t.p0.loc[peak, ["1", "2", "3"]].to_dict()
    wanted["shifter"] = grid.transformers_t.p0.at[peak, "shifter"]
    assert_flows_agree(dc_flows(message, {b.bus: -b.load_mw for b in message.buses}), wanted)


@pytest.mark.slow
def test_snapshots_become_weighted_scenarios_and_the_peak(grid, tmp_path):
    grid.export_to_csv_folder(folder := tmp_path / "grid")
    message = import_sources(PROBLEM, [str(folder)], {"snapshots": "5"}).message
    assert message == imported(saved(grid, tmp_path), snapshots=5)[0]
    assert [row.hours > 0 for row in message.scenarios] == [True] * 5 + [False]
    assert sum(row.hours for row in message.scenarios) == pytest.approx(8760)
    for row, scenario in zip(
        message.scenarios, load(PROBLEM, message).instance.scenarios, strict=True
    ):
        hour = grid.snapshots.get_loc(row.name)
        assert scenario.load_mw.sum() == pytest.approx(CITY_MW[hour] + 30)
        wind = next(r for r in message.scenario_generation if r.scenario == row.scenario)
        assert wind.max_mw == pytest.approx(50 * WIND[hour])
    assert hour == CITY_MW.argmax()
    with pytest.raises(InputError, match="gridwright import expansion"):
        load(PROBLEM, folder)


@pytest.mark.slow
def test_an_export_adds_the_circuits_and_changes_nothing_else(pypsa, grid, tmp_path):
    message, _ = imported(source := saved(grid, tmp_path), **REINFORCE)
    figures = {"reactance_pu": 0.02, "capacity_mw": 150, "max_new": 1, "cost": 1}
    message.circuits.add(circuit="line", from_bus="port", to_bus="north", **figures)
    message.circuits.add(
        circuit="step", from_bus="north", to_bus="town", tap=0.98, shift_deg=2, **figures
    )
    message.circuits.add(
        circuit="link", from_bus="port", to_bus="town", kind="dc", reverse_mw=0, **figures
    )
    plan = {"1": 2, "2": 1, "Transformer 1": 1, "line": 1, "step": 1, "link": 1}
    out = tmp_path / "out.nc"
    assert exported(message, plan, source, out) == ""

    before, after = pypsa.Network(source), pypsa.Network(out)
    assert after.lines.loc["1 new 2", ["s_nom", "num_parallel", "length"]].tolist() == [200, 1, 80]
    for component, count in (("Line", 4), ("Transformer", 2), ("Link", 1)):
        new = after.components[component].static.index.difference(
            before.components[component].static.index
        )
        assert len(new) == count
        after.remove(component, new)
    for component in before.components:
        same = after.components[component.name]
        assert same.static[component.static.columns].equals(component.static)
        assert all(
            same.dynamic[key].to_dict() == series.to_dict()
            for key, series in component.dynamic.items()
        )


@pytest.mark.slow
def test_a_faulty_network_is_refused_with_the_cause(grid, tmp_path):
    data = saved(grid, tmp_path).read_bytes()
    (cut := tmp_path / "cut.nc").write_bytes(data[: len(data) // 2])
    with pytest.raises(InputError, match="netCDF file is damaged"):
        imported(cut)
    grid.lines.loc["3", "bus1"] = "nowhere"
    with pytest.raises(InputError, match="Line 3: bus1 is 'nowhere'"):
        imported(saved(grid, tmp_path))


@pytest.mark.slow
def test_a_small_file_with_a_vast_content_is_refused(tmp_path):
    import netCDF4

    with netCDF4.Dataset(path := tmp_path / "grid.nc", "w") as file:
        file.createVariable("buses_i", "f8", [file.createDimension("i", 2**32)], compression="zlib")
    with pytest.raises(InputError, match="unpacked content is too large"):
        imported(path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pypsa/scigrid-de.nc", "pypsa/ac-dc-meshed"])
def test_the_public_samples_have_the_loads_and_flows_that_pypsa_gives(name):
    reference = json.loads((sample("pypsa").parent / "reference_pypsa.json").read_text())["files"][
        name
    ]
    message, _ = imported(sample(name), snapshots=24)
    assert sum(bus.load_mw for bus in message.buses) == pytest.approx(reference["peak_load_mw"])
    assert sum(unit.max_mw for unit in message.generators) == pytest.approx(reference["p_nom_mw"])
    rows = by_id(message)
    for line, reactance in reference["x_pu_on_100_mva"].items():
        assert rows[line].reactance_pu / rows[line].existing == pytest.approx(reactance, abs=1e-8)
    first = load(PROBLEM, message).instance.scenarios[0]
    assert first.load_mw.sum() == pytest.approx(reference["first_snapshot_load_mw"])
    if "lpf" in reference:
        most_mw = first.max_generation_mw
        injections = most_mw * first.load_mw.sum() / most_mw.sum() - first.load_mw
        by_bus = dict(zip((bus.bus for bus in message.buses), injections, strict=True))
        assert_flows_agree(dc_flows(message, by_bus), reference["lpf"]["p0_mw"])


@pytest.mark.slow
def test_a_line_that_shares_a_transformers_name_can_be_replaced(pypsa, grid, tmp_path):
    message, _ = imported(source := saved(grid, tmp_path))
    figures = {"reactance_pu": 0.01, "capacity_mw": 900, "max_new": 1, "cost": 1}
    message.circuits.add(circuit="up", from_bus="north", to_bus="city", replaces="1", **figures)
    exported(message, {"up": 1}, source, out := tmp_path / "out.nc")
    after = pypsa.Network(out)
    assert after.lines.active[["1", "up new 1"]].tolist() == [False, True]
    assert after.transformers.active.all()
