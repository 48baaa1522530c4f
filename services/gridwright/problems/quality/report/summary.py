"""The sentences that open a report on quality."""

from collections.abc import Iterator

from gridwright.problems.quality.evaluator import broken_ceilings, nominal_profit
from gridwright.problems.quality.instance import Instance, Plan
from gridwright.problems.quality.uncertainty import Outlook
from gridwright.problems.wording import counted, money

_DEFAULT_SAMPLES = 10_000


def answer(instance: Instance, plan: Plan, objective: float) -> str:
    closed = instance.num_closed
    idle = plan.before(instance.num_closed)
    districts = int(plan.spend_keur[:, closed:].any(axis=1).sum())
    upgrades = int((plan.upgrade_year != idle.upgrade_year).sum())
    if not districts and not upgrades:
        nothing = "nothing more" if closed else "nothing"
        return f"The plan invests {nothing}, for a profit of {_keur(objective)}."
    projects = [
        counted(count, noun)
        for count, noun in ((districts, "local programme"), (upgrades, "upgrade"))
        if count
    ]
    spent = float(instance.yearly_spend_keur(plan)[closed:].sum())
    gain = objective - nominal_profit(instance, idle)
    verb = "is expected to earn" if instance.maximises_expectation else "earns"
    return (
        f"Invest {_keur(spent)} in {' and '.join(projects)}, which {verb} "
        f"{_keur(abs(gain))} {'more' if gain >= 0 else 'less'} than doing nothing, net of its cost."
    )


def caveats(instance: Instance, plan: Plan) -> Iterator[str]:
    idle = plan.before(instance.num_closed)
    outlook = Outlook(instance, plan)
    baseline = nominal_profit(instance, idle)
    has_projects = any(len(prospect.projects) for prospect in outlook.prospects)
    if has_projects and (risks := project_risks(instance)):
        profits = outlook.sample_profits(instance.samples or _DEFAULT_SAMPLES, instance.sample_seed)
        chance = (profits < baseline - instance.money_tolerance_keur(abs(baseline))).mean()
        yield (
            f"The gain over doing nothing is {_keur(nominal_profit(instance, plan) - baseline)} if "
            f"every project gains as stated. Allowing for projects that {risks}, the expected "
            f"gain is {_keur(outlook.expected_profit_keur - baseline)}."
        )
        yield f"The chance of doing worse than doing nothing is {_percent(float(chance))}."
    if any(broken_ceilings(instance, idle)):
        yield "Doing nothing would break a ceiling on minutes lost, which must hold at any cost."
    if risk := max(prospect.miss_probability for prospect in outlook.prospects):
        yield (
            "Projects that gain less than stated may still break a ceiling. In the district most "
            f"at risk, the chance is {_percent(risk)}."
        )
    if instance.num_closed:
        last = instance.years[instance.num_closed - 1]
        yield f"The years up to {last} are over, so their budgets and ceilings are not checked."


def project_risks(instance: Instance) -> str:
    """How projects may turn out otherwise than stated, such as "gain more or gain less"."""
    factor = instance.outcomes.factor[:, instance.num_closed :]
    final = factor[:, -1:]
    risks = [
        words
        for words, is_possible in (
            ("gain more", (final > 1).any()),
            ("gain less", (final < 1).any()),
            ("fail at first", (factor < final).any()),
        )
        if is_possible
    ]
    return " or ".join(filter(None, [", ".join(risks[:-1]), *risks[-1:]]))


def _keur(amount: float) -> str:
    return money(amount, "k€", whole_from=100)


def _percent(chance: float) -> str:
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"about {chance:.0%}"
