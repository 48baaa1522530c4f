import pytest

from tests.cases import case, expected


def test_the_roads_reach_the_worker_and_the_verifier(stack):
    town = case("extended/inspection", "river-town")
    result = stack.client.solve("inspection", town).result
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected(town)["objective"])
    assert any("no road" in warning for warning in result.warnings)
