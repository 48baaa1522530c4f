"""pandapower's JSON as a transmission network, with figures that can be checked by hand."""

import json
import math

import pytest

from gridwright.tables import InputError
from tests.support.network_files import REINFORCE, by_id, imported

LINE = {"length_km": 50, "x_ohm_per_km": 0.4, "r_ohm_per_km": 0.1, "c_nf_per_km": 10, "max_i_ka": 1}
TRAFO = {"sn_mva": 200, "vn_hv_kv": 200, "vn_lv_kv": 100, "vk_percent": 10, "vkr_percent": 6}
TAPS = {"tap_side": "hv", "tap_pos": 2, "tap_neutral": 0, "tap_step_percent": 2.5}
TABLES = {
    "bus": [{"vn_kv": kv, "geo": '{"coordinates": [4, 52]}'} for kv in (200, 200, 100, 100, 20)],
    "line": [
        {"from_bus": 0, "to_bus": 1, "parallel": 2, **LINE},
        {"from_bus": 1, "to_bus": 0, **LINE},
    ],
    "trafo": [{"hv_bus": 1, "lv_bus": 2, **TRAFO, **TAPS}],
    "trafo3w": [
        {"hv_bus": 0, "mv_bus": 3, "lv_bus": 4, "vn_hv_kv": 200, "vn_mv_kv": 100, "vn_lv_kv": 20}
        | {"sn_hv_mva": 100, "sn_mv_mva": 100, "sn_lv_mva": 50}
        | {"vk_hv_percent": 10, "vk_mv_percent": 6, "vk_lv_percent": 8}
    ],
    "switch": [
        {"bus": 2, "element": 3, "et": "b", "closed": True},
        {"bus": 0, "element": 1, "et": "l", "closed": False},
    ],
    "load": [{"bus": 2, "p_mw": 80, "q_mvar": 20, "scaling": 0.5}, {"bus": 3, "p_mw": 60}],
    "ext_grid": [{"bus": 0, "vm_pu": 1.02}],
    "gen": [{"bus": 1, "p_mw": 30, "max_p_mw": 50}, {"bus": 1, "p_mw": 9, "in_service": False}],
    "pwl_cost": [{"et": "gen", "element": 0, "points": [[0, 20, 10], [20, 50, 30]]}],
    "dcline": [{"from_bus": 0, "to_bus": 2, "p_mw": 10, "max_p_mw": 40}],
    "storage": [{"bus": 2, "p_mw": 5}],
}


def written(folder, tables):
    frames = {}
    for name, rows in tables.items():
        columns = list(dict.fromkeys(column for row in rows for column in row))
        data = [[row.get(column) for column in columns] for row in rows]
        frame = {"columns": columns, "index": list(range(len(rows))), "data": data}
        frames[name] = {"_object": json.dumps(frame)}
    (folder / "net.json").write_text(json.dumps({"_object": frames}))
    return folder / "net.json"


def test_a_network_gives_its_circuits_loads_and_units(tmp_path):
    message, notes = imported(written(tmp_path, TABLES), **REINFORCE)
    rows = by_id(message)
    line, transformer, link = rows["line0"], rows["trafo0"], rows["dcline0"]
    assert (line.existing, line.reactance_pu, line.cost) == (2, 0.05, 50) and "line1" not in rows
    assert line.capacity_mw == pytest.approx(math.sqrt(3) * 200)
    assert line.charging_pu == pytest.approx(2 * math.pi * 50 * 500e-9 * 400)
    assert (transformer.tap, transformer.resistance_pu, transformer.reactance_pu) == (
        1.05,
        0.03,
        0.042,
    )
    assert [rows[f"trafo3w0 {side}"].reactance_pu for side in ("hv", "mv", "lv")] == [
        0.07,
        0.03,
        0.09,
    ]
    assert (link.capacity_mw, link.HasField("reverse_mw"), link.reverse_mw) == (40, True, 0)
    assert [(bus.load_mw, bus.load_mvar, bus.y) for bus in message.buses][2] == (100, 10, 52)
    assert [(unit.max_mw, unit.cost_per_mwh) for unit in message.generators] == [
        (100, 0),
        (20, 10),
        (30, 30),
    ]
    assert "left out (9 MW in all)" in notes and "storage is not read (5 MW in all)" in notes


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"lv_bus": 9}, "lv_bus is 9"),
        ({"sn_mva": 0}, "sn_mva is 0"),
        ({"vk_percent": "x"}, "vk_percent"),
    ],
)
def test_a_bad_cell_is_refused_with_its_place(tmp_path, cells, cause):
    with pytest.raises(InputError, match=f"trafo 0: {cause}"):
        imported(written(tmp_path, TABLES | {"trafo": [TABLES["trafo"][0] | cells]}))
