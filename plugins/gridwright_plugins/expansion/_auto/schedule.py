"""How `auto` shares out its time. The local searches get all that is not named here."""

from dataclasses import dataclass, fields


@dataclass(frozen=True)
class Schedule:
    """The turns of the proofs, in their order. Each default is a share of the time limit."""

    cost_sharing: float = 0.3
    """The most for the bound by scenario, where operating cost makes the MILP too large."""
    tree_trial: float = 0.06
    """The branch and bound gets this much, and more only while it promises to finish."""
    benders_round: float = 0.3
    """The most for one round of cuts and its master."""
    fences: float = 0.1
    """The most for the rounds of LPs that find fences and scenarios for the MILPs."""
    last_milp: float = 0.2
    """Kept for a MILP at the end, on one thread."""
    only_milp: float = 0.4
    """The same, where the branch and bound does not suit the instance."""
    hybrid_milp: float = 0.14
    """The same, where no proof is in reach. Most of this bound comes at the root."""
    margin: float = 0.05
    """No solver gets this, since HiGHS overruns its limit at times and a late bound is lost."""

    @classmethod
    def in_seconds(cls, time_limit: float) -> "Schedule":
        shares = cls()
        return cls(*(time_limit * getattr(shares, each.name) for each in fields(cls)))
