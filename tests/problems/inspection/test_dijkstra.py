"""The search from both ends of a leg, against the search from one."""

import numpy as np
import pytest

from gridwright.problems.inspection.roads.dijkstra import fastest_paths
from gridwright.problems.inspection.roads.graph import _by_tail


@pytest.mark.parametrize("seed", range(20))
def test_both_searches_find_the_same_paths(seed):
    rng, nodes = np.random.default_rng(seed), 30
    tail, head = rng.integers(nodes, size=(2, rng.integers(20, 120)))
    km = rng.random(len(tail))
    weight = rng.random(len(tail)) + 256 * rng.choice([0, 0, 0, 7, 40], len(tail))
    forward = _by_tail(nodes, tail, head, weight, km)
    backward = _by_tail(nodes, head, tail, weight, km)
    sources, targets = np.divmod(rng.permutation(nodes * nodes), nodes)

    one = fastest_paths(forward, sources, targets, trace=True)
    both = fastest_paths(forward, sources, targets, trace=True, reverse=backward)
    assert both.weight == pytest.approx(one.weight, abs=1e-9)
    assert both.km == pytest.approx(one.km)
    assert [path.tolist() for path in both.nodes] == [path.tolist() for path in one.nodes]
