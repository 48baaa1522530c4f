"""A run spaces out the offers of a search that improves often."""

from types import SimpleNamespace

import pytest

import gridwright
from gridwright.sdk import Run


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=100.0, monotonic=lambda: clock.now)
    monkeypatch.setattr("gridwright.sdk.run.time", clock)
    return clock


@pytest.fixture
def run(clock):
    return Run(gridwright.load_case("portfolio", "example:by-hand"))


def test_the_first_offer_waits_only_for_the_pause(run, clock):
    assert run.is_offer_due()
    assert not run.is_offer_due(min_pause_seconds=2)
    clock.now += 2
    assert run.is_offer_due(min_pause_seconds=2)


@pytest.mark.parametrize(
    ("pace", "wait"),
    [({"max_share": 0.25}, 6), ({"max_share": 0.25, "min_pause_seconds": 10}, 10), ({}, 38)],
)
def test_a_slow_offer_puts_off_the_next(run, clock, pace, wait):
    clock.now += 50
    with run.offering():
        clock.now += 2
    assert run.offer_seconds == 2
    clock.now += wait - 0.5
    assert not run.is_offer_due(**pace)
    clock.now += 0.5
    assert run.is_offer_due(**pace)
