"""Years of faults drawn at random, and the timeline of one fault."""

from dataclasses import dataclass

import numpy as np

from gridwright.problems.automation.faults import restoration
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.parameters import parameter
from gridwright.problems.sampling import Draws
from gridwright.tables import Cell, InputError, Rows, suggest

_DRAWS_AT_ONCE = 2_000_000
_EVENTS = {
    restoration.REMOTE: "remote switching",
    restoration.ZONE_ISOLATED: "the suspect zone is isolated",
    restoration.ZONE_TRANSFER: "ties feed islands behind the suspect zone",
    restoration.FAULT_ISOLATED: "the faulted section is isolated",
    restoration.FAULT_TRANSFER: "ties feed customers behind the faulted section",
    restoration.ALL_SUPPLIED: "generators or repair",
}


@dataclass(frozen=True)
class SimulationParameters:
    fault: str | None = parameter(None, "A section whose restoration timeline is wanted.")
    cvar_level: float = parameter(
        0.05, "The share of worst years that CVaR averages.", min=1e-6, max=1
    )


def simulate(
    instance: Instance, plan: Plan, parameters: SimulationParameters, samples: int, seed: int
) -> Draws:
    """Each sample is one year, in which every section fails a Poisson number of times."""
    tables = {}
    if parameters.fault is not None:
        tables["timeline"] = timeline(instance, plan, parameters.fault)
    outages = instance.outages(plan)
    generator = np.random.default_rng(seed)
    cml = np.empty(samples)
    interruptions = 0.0
    years_at_once = max(1, _DRAWS_AT_ONCE // len(outages.cml))
    for first in range(0, samples, years_at_once):
        years = cml[first : first + years_at_once]
        counts = generator.poisson(outages.per_year, (len(years), len(outages.cml)))
        years[:] = (counts * outages.cml).sum(axis=1)
        interruptions += float((counts.sum(axis=0) * outages.customers).sum())
    customers = float(instance.network.customers.sum())
    return Draws(
        "Customer minutes lost in a year",
        cml,
        worst="high",
        cvar_level=parameters.cvar_level,
        metrics={
            "expected_cml_per_year": float(outages.cml_per_year.sum()),
            "mean_saidi_min": float(cml.mean()) / customers,
            "mean_saifi": interruptions / samples / customers,
            "share_of_years_without_outage": float((cml == 0).mean()),
        },
        tables=tables,
        assumptions=(
            "Sections fail independently, each at its own constant rate.",
            "Faults never overlap, and response times do not vary.",
        ),
    )


def timeline(instance: Instance, plan: Plan, section: str) -> Rows:
    """Each minute at which customers get their supply back after a fault on a section."""
    numbers = instance.network.section_numbers
    if section not in numbers:
        raise InputError(
            f"parameter fault: found {section!r}; it must be a section{suggest(section, numbers)}"
        )
    sim = instance.simulator(plan)
    options = restoration.options_of(sim, numbers[section]).tolist()
    dead = int(options[-1][1])
    tripped = sim.sites["tripped"][numbers[section]]
    event = (
        "the fuse on {} blows" if sim.sections["has_fuse"][tripped] else "the breaker on {} trips"
    )
    rows: list[list[Cell]] = [[0.0, dead, event.format(instance.network.section_ids[tripped])]]
    supplied = 0
    for minute, customers, step in sorted(options, key=lambda option: (option[0], -option[1])):
        if customers > supplied:
            supplied = int(customers)
            rows.append([minute, dead - supplied, _EVENTS[step]])
    return Rows(["minute", "customers_off", "event"], rows)
