"""Each sentence and derived figure of the five reports: where it stands, and where it must not.

A new sentence gets a row here.
"""

import dataclasses
import functools
import itertools

import pytest

import gridwright
from gridwright import problems, report
from gridwright.problems.automation.report.figures import _MAX_DRAWN_SECTIONS
from gridwright.problems.display import format_value
from gridwright.tables import Rows
from tests.claims.drawing import example_tables
from tests.problems.expansion.networks import two_towns, with_stages
from tests.whatif.test_unheeded import FEEDER, FUELLED, TOWN, YEAR
from tests.whatif.walking import ON_A_STREET


@dataclasses.dataclass(frozen=True, eq=False)
class Run:
    """A plan that is evaluated. `claims` make its result look like that of a search."""

    problem: str
    source: object
    plan: list = dataclasses.field(default_factory=list)
    settings: dict = dataclasses.field(default_factory=dict)
    edits: tuple = ()
    pins: tuple = ()
    claims: dict = dataclasses.field(default_factory=dict)
    has_plan: bool = True

    def but(self, *edits, **settings):
        return dataclasses.replace(
            self, edits=self.edits + edits, settings=self.settings | settings
        )

    def having(self, **fields):
        return dataclasses.replace(self, **fields)

    def solved(self, **claims):
        return self.having(claims={"algorithm": "auto"} | claims)

    def without_plan(self):
        return self.solved(status="no_solution", objective=None).having(has_plan=False)


@functools.cache
def text_of(run):
    changes = {"settings": run.settings, "edits": run.edits, "pins": run.pins}
    solution = gridwright.evaluate(run.problem, run.source, {"plan": run.plan}, **changes)
    result = dataclasses.replace(solution.result, **run.claims)
    plan = solution.plan if run.has_plan else None
    page = report.result_page(solution.case, result, plan, solution.plan_rows())
    texts = [page.answer, page.lead, *page.caveats]
    for section in page.sections:
        texts.append(section.title)
        for part in section.parts:
            if isinstance(part, Rows):
                texts += [" | ".join(map(format_value, row)) for row in (part.header, *part.rows)]
            elif isinstance(part, str):
                texts.append(part)
    return "\n".join(texts)


def lines(count, **more):
    return [{"circuit": "line", "new": count, **more}]


GRID = Run("expansion", two_towns(), lines(1))
SECURE = GRID.having(plan=lines(2)).but(security="n-1")
SHORT = GRID.having(plan=[])
FUEL = GRID.having(source=FUELLED)
PRICED = FUEL.but(value_of_lost_load=1000)
MIXED = SECURE.having(source=FUELLED | {"scenarios": [*YEAR, {"scenario": "peak"}]})
STAGED = GRID.having(
    source=with_stages(two_towns()), plan=lines(1, stage="soon") + lines(1, stage="late")
)
EARLY = STAGED.having(source=STAGED.source | {"scenarios": [{"scenario": "a", "stage": "soon"}]})
SEASONS = GRID.having(
    source=two_towns() | {"scenarios": [{"scenario": "low"}, {"scenario": "peak"}]}
)
ONE_WAY = GRID.but("circuits.capacity_mw=", "circuits.reverse_mw=10")
NAMED = two_towns() | {"contingencies": [{"contingency": "tower", "circuit": "line"}]}

BREAKER = [{"device": "breaker", "section": "s2"}]
RADIAL = Run("automation", FEEDER, BREAKER)
SPARE = RADIAL.but(budget_eur=50_000)
TIE = {"section": "t", "from_node": "b", "to_node": "S", "open_at": "S"}
RING = RADIAL.having(source=FEEDER | {"sections": [*FEEDER["sections"], TIE]})
RATED = RING.but("nodes.load_kva=10", "sections.capacity_kva=99")
CHAIN = ["b", *(f"n{number}" for number in range(_MAX_DRAWN_SECTIONS))]
UNDRAWN = RADIAL.having(
    source=FEEDER
    | {
        "nodes": FEEDER["nodes"] + [{"node": node} for node in CHAIN[1:]],
        "sections": FEEDER["sections"]
        + [{"section": b, "from_node": a, "to_node": b} for a, b in itertools.pairwise(CHAIN)],
    }
)

VISIT = [{"route": "1", "stop": 1, "customer": "a"}]
ROUND = Run("inspection", TOWN, VISIT)
NOBODY = ROUND.having(plan=[]).solved()
POOR = NOBODY.but("customers.expected_return=1")

SHOP = {
    "settings": {"energy_value_per_mwh": 30},
    "years": [{"year": 2030}, {"year": 2031}],
    "actions": [{"action": "meters"}],
    "budgets": [{"year": year, "resource": "money", "limit": 100} for year in (2030, 2031)],
    "costs": [{"action": "meters", "resource": "money", "amount": 10}],
    "recovery": [{"action": "meters", "age_years": age, "energy_mwh": 1} for age in (0, 1)],
}
FIRST = Run("portfolio", SHOP, [{"action": "meters", "year": 2030, "units": 2}])
LAST = FIRST.having(plan=[{"action": "meters", "year": 2031, "units": 2}])
PAIR = FIRST.having(
    source=SHOP
    | {
        name: SHOP[name] + [row | {"action": "seals"} for row in SHOP[name]]
        for name in ("actions", "costs", "recovery")
    }
)
BOTH = PAIR.having(plan=[*FIRST.plan, {"action": "seals", "year": 2030, "units": 1}])
FORCED = SHOP | {"caps": [{"action": "meters", "year": 2030, "min_units": 2}]}
PINNED = SHOP | {"pins": [{"action": "meters", "max": 5}]}

SPEND = [{"year": 2030, "kind": "local", "id": "A", "amount_keur": 20}]
DISTRICTS = Run("quality", "example:tiny", SPEND, {"samples": 50})
NO_REGIONS = example_tables(problems.get("quality"), "tiny") | {"region_budgets": []}
IDLE = DISTRICTS.having(plan=[])
CERTAIN = DISTRICTS.but(gain_multipliers="1", failure_probability=0)
CEILING = DISTRICTS.but("standards.limit_min[district=A]=98.5")

SENTENCES = [
    # All problems
    ("is proven optimal", GRID.solved(status="optimal"), GRID.solved(status="optimal", gap=0.03)),
    ("optimal to within 3%", GRID.solved(status="optimal", gap=0.03), GRID.solved(gap=0.03)),
    ("no plan is more than 3% better", GRID.solved(gap=0.03), GRID),
    ("No bound says", GRID.solved(), GRID),
    ("keeps every rule", GRID, SHORT),
    (
        "The plan is empty",
        RADIAL.having(plan=[]),
        RADIAL.having(plan=[{"device": "smart_substation", "node": "a"}]),
    ),
    ("The table pins limits the plan: action=meters,max=5.", FIRST.having(source=PINNED), FIRST),
    ("The table pins", FIRST.having(source=PINNED), FIRST.having(pins=("action=meters",))),
    ("This is an example", DISTRICTS, GRID),
    # Expansion
    ("Build 1 new circuit at a cost of 10", GRID, SHORT),
    ("Build nothing", SHORT.but("buses.load_mw=10"), SHORT),
    ("in present value", STAGED, GRID),
    ("the load is served.", GRID, SHORT.but(shed_tolerance_mw=60)),
    ("served but for up to 50 MW", SHORT.but(shed_tolerance_mw=60), GRID.but(shed_tolerance_mw=60)),
    ("in the stages that have a scenario", EARLY, STAGED),
    ("served in the chosen scenarios", SEASONS.but(scenarios="low"), SEASONS),
    ("not checked in peak", SEASONS.but(scenarios="low"), SEASONS.but(scenarios="peak;low")),
    ("over 2 stages", STAGED, EARLY),
    ("even after the loss of any one", SECURE, SECURE.but("circuits.contingency=false")),
    ("in each named contingency", SECURE.having(source=NAMED), GRID.having(source=NAMED)),
    (
        "even in the 1 outage checked",
        SECURE.having(source=NAMED).but("circuits.contingency=false"),
        SECURE,
    ),
    (
        "was left out of N-1",
        SECURE.but("circuits.contingency=false"),
        GRID.but("circuits.contingency=false"),
    ),
    ("N-1 was not required", GRID, PRICED.but(security="n-1")),
    ("Under N-1 in every scenario, the plan fails 1 of 2", PRICED.but(security="n-1"), SECURE),
    (
        "No outage was checked where lost load has a price: in year",
        MIXED.but(value_of_lost_load=99),
        MIXED,
    ),
    ("costs 13,140,000 a year", FUEL, FUEL.but("scenarios.hours=8000")),
    ("the 1,000 hours a year that the scenarios cover", FUEL.but("scenarios.hours=1000"), FUEL),
    ("Checked by DC power flow", GRID, GRID.but(network_model="transport")),
    (
        "voltage law was relaxed",
        GRID.but(network_model="transport"),
        GRID.but(network_model="hybrid"),
    ),
    ("Voltages and stability were not studied", GRID, SHORT),
    ("No rating limits the flow", GRID.but("circuits.capacity_mw="), GRID),
    ("No rating limits", GRID.but("circuits.capacity_mw="), ONE_WAY),
    ("in one direction only", ONE_WAY, GRID.but("circuits.reverse_mw=10")),
    ("cost of generation is not counted", GRID.but("generators.cost_per_mwh=5"), FUEL),
    ("leaves 438,000 MWh of load unserved", PRICED.having(plan=[]), PRICED),
    ("sheds or spills up to 50 MW", SHORT.but(shed_tolerance_mw=60), GRID),
    ("Operating cost saved", PRICED, FUEL),
    ("433,620,000", PRICED, FUEL),
    ("50 MW shed", GRID, GRID.having(plan=lines(2))),
    ("asks for at least 2", GRID.having(plan=lines(2), pins=("circuit=line,min=2",)), GRID),
    ("late | 2035 | line | plant | town | 2 | 1", STAGED, GRID),
    ("What is not served", SHORT, GRID),
    ("What no plan can serve", SHORT.but("generators.max_mw=10"), SHORT),
    ("Binding circuits", GRID, GRID.but("circuits.capacity_mw=")),
    ("The drawing is schematic", GRID, GRID.but("buses.x=1", "buses.y=1", "buses.x[bus=town]=2")),
    ("The decomposition", GRID.solved(details={"cuts_by_phase": {"dc": 1}}), GRID),
    # Automation
    ("Buy 1 breaker for EUR 14,000", RADIAL, RADIAL.having(plan=[])),
    ("Buy nothing", RADIAL.having(plan=[]), RADIAL),
    ("of a budget of", SPARE, RADIAL),
    ("for a net value", RADIAL, RADIAL.but(cml_value_eur=0)),
    ("Each customer minute", RADIAL, RADIAL.but(cml_value_eur=0)),
    ("target of 999 minutes is met", RADIAL.but(max_saidi_min=999), RADIAL),
    ("EUR 36,000 of the budget stays unspent", SPARE, SPARE.but(budget_eur=14_000)),
    ("nothing was found that fits", SPARE.solved(), SPARE),
    ("nothing was found", SPARE.solved(), SPARE.solved(stop_reason="cancelled")),
    ("that the pins allow", SPARE.solved().having(pins=("section=s2",)), SPARE.solved()),
    ("a switch at both ends", RADIAL, RADIAL.but("sections.switches[section=s1]=from")),
    ("1 of 2 sections never fail", RADIAL.but("sections.failures_per_year[section=s1]="), RING),
    ("checked against the capacity of cables and lines", RATED, RING),
    ("Switching is checked", RATED, RADIAL),
    ("the 2 of 3 sections that have one", RATED.but("sections.capacity_kva[section=t]="), RATED),
    ("ties are taken to carry any load", RING, RATED),
    ("What each device earns", RADIAL, RADIAL.having(plan=[])),
    (
        "What each budget buys",
        RADIAL.solved(details={"curves": [{"network": "", "changes": ["0"], "bounds": [None]}]}),
        RADIAL,
    ),
    ("A route goes by the name", RADIAL, RADIAL.without_plan()),
    ("Supply runs from the busbars", RADIAL, UNDRAWN),
    # Inspection
    ("Inspect 1 of 3 customers in 1 crew shift", ROUND, NOBODY),
    ("no route was found that earns", NOBODY, ROUND.having(plan=[])),
    ("no expected return covers", POOR, NOBODY.but(stop_minutes=50)),
    ("of the customers who may be visited", POOR.having(pins=("customer=a,max=0",)), POOR),
    ("max_routes allows no route", NOBODY.but(max_routes=0), NOBODY),
    ("every customer is unreachable", NOBODY.but(shift_minutes=1), NOBODY),
    (
        "the pins forbid every",
        NOBODY.having(pins=tuple(f"customer={c},max=0" for c in "abc")),
        NOBODY,
    ),
    ("often overrun their shift", ROUND, ROUND.having(source=ON_A_STREET)),
    (
        "may make banned turns",
        ROUND.having(source=ON_A_STREET).but(road_rules="basic"),
        ROUND.having(source=ON_A_STREET),
    ),
    ("The income is what inspections find on average", ROUND, NOBODY),
    ("mandatory forces 1 visit", ROUND.but("customers.mandatory[customer=a]=yes"), ROUND),
    ("Unreachable customers", ROUND.but("customers.x_km[customer=c]=999"), ROUND),
    ("Each colour is a route", ROUND, NOBODY),
    ("routes are added one at a time", ROUND, NOBODY),
    # Portfolio
    ("Carry out the action in 2030,", FIRST, LAST),
    ("Carry out both actions", BOTH, PAIR),
    ("Carry out 1 of the 2 actions", PAIR, BOTH),
    ("carries out no action", FIRST.having(plan=[]), FIRST),
    ("Cash flow from 2030 to 2031", FIRST, FIRST.having(plan=[])),
    ("Revenue after that is not counted", LAST, FIRST),
    ("not counted", LAST, LAST.but(count_after_horizon=True, energy_value_per_mwh=0)),
    ("of later revenue", LAST.but(count_after_horizon=True), LAST),
    (
        "The chart ends in 2031",
        LAST.but(count_after_horizon=True),
        FIRST.but(count_after_horizon=True),
    ),
    ("caps forces 2 units", FIRST.having(source=FORCED), FIRST),
    (
        "falls short",
        FIRST.but("years.goal_mwh=9"),
        FIRST.but("years.goal_mwh=9", goal_mode="ignore"),
    ),
    ("above the goals, and earn nothing", FIRST.but("years.goal_mwh=1", goal_mode="unpaid"), FIRST),
    ("Recovery against the goal", FIRST.but("years.goal_mwh=9"), FIRST),
    ("Gain if the limit were 1 higher", FIRST.solved(), FIRST),
    ("one more unit of a budget", FIRST.solved(), FIRST.solved().but("actions.market=2")),
    ("Only the tolerance", FIRST.but("budgets.limit=0.0000195", "costs.amount=0.00001"), FIRST),
    # Quality
    ("Invest 20 k€ in 1 local programme, which earns", DISTRICTS, IDLE),
    ("is expected to earn", DISTRICTS.but(objective="expected"), DISTRICTS),
    ("The plan invests nothing", IDLE, DISTRICTS),
    ("gain more, gain less or fail at first", DISTRICTS, DISTRICTS.but(failure_probability=0)),
    ("projects that fail at first", DISTRICTS.but(gain_multipliers="1"), CERTAIN),
    ("The chance of doing worse", DISTRICTS, CERTAIN),
    ("Profit under uncertainty", DISTRICTS, CERTAIN),
    ("samples of the plan's profit", DISTRICTS, IDLE),
    ("Doing nothing would break a ceiling", CEILING, DISTRICTS),
    ("may still break a ceiling", CEILING, CEILING.but(failure_probability=0)),
    ("leave out the instalments", DISTRICTS, DISTRICTS.but("years.penalty_instalments=1")),
    (
        "in the dead band",
        DISTRICTS,
        DISTRICTS.but("standards.band_below_min=0", "standards.band_above_min=0"),
    ),
    ("Regional budgets", DISTRICTS, DISTRICTS.having(source=NO_REGIONS)),
    ("If every project gains as stated", DISTRICTS, DISTRICTS.without_plan()),
]


@pytest.mark.parametrize(("words", "stands", "absent"), SENTENCES, ids=[s[0] for s in SENTENCES])
def test_a_sentence_stands_only_where_it_holds(words, stands, absent):
    assert words in text_of(stands)
    assert words not in text_of(absent)
