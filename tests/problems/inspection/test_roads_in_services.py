import pytest

from tests.cases import case, expected


def test_the_roads_reach_the_worker_and_the_verifier(stack):
    town = case("extended/inspection", "river-town")
    result = stack.client.solve("inspection", town).result
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected(town)["objective"])
    assert any("no road" in warning for warning in result.warnings)


def test_a_warning_names_its_part_of_a_table_once(stack, tmp_path):
    (tmp_path / "depots.csv").write_text("depot,x_km,y_km\nD,0,0\n")
    (parts := tmp_path / "customers").mkdir()
    header = "customer,x_km,y_km,expected_return\n"
    (parts / "north.csv").write_text(f"{header}A,1,0,900\nB,2,0,900\n")
    (parts / "south.csv").write_text(f"{header}C,900,0,900\n")
    result = stack.client.solve("inspection", tmp_path, algorithm="naive").result
    (warning,) = (text for text in result.warnings if "unreachable" in text)
    assert warning.startswith("customers/south.csv, row 2:")
