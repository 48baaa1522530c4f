"""A run that is starved of time keeps only what it has offered, so `auto` offers early."""

import importlib

import pytest

from gridwright import problems
from gridwright.problems.loading import load
from gridwright.problems.parameters import construct
from gridwright.sdk import Run


class Offered(Exception):
    pass


@pytest.mark.parametrize("name", ["automation", "inspection", "portfolio", "quality"])
def test_auto_first_offers_to_do_nothing(name):
    problem = problems.get(name)
    case = load(problem, problem.example(problem.tiny_example))
    auto = importlib.import_module(f"gridwright_plugins.{name}.auto").auto

    def stop_at_an_offer(signal):
        if signal.HasField("offer"):
            raise Offered(signal.offer)

    with pytest.raises(Offered) as caught:
        auto.search(case.instance, construct(auto.parameters, {}), Run(case, send=stop_at_an_offer))
    offer = caught.value.args[0]
    assert (offer.feasible, offer.plan) == (True, b"")
