"""Whether an outcome is about the case that was asked, whichever release has made it."""

from gridwright import __version__
from gridwright.runner.receipts import FIRST_RELEASE
from gridwright.runtime.outcomes import has_claims
from gridwright.runtime.upgrades import is_earlier, listing
from gridwright.v1.runner_pb2 import Outcome, Verdict


def release_of(outcome: Outcome) -> str:
    return outcome.receipt.release or FIRST_RELEASE


def doubt_about_failure(outcome: Outcome) -> str:
    """An earlier release may refuse what is right: a new setting, parameter or algorithm."""
    release, failure = release_of(outcome), outcome.failure
    was_refused = failure.bad_input or (failure.message and not outcome.seconds)
    if was_refused and is_earlier(release, __version__):
        return f"a worker of release {release} could not start it: {failure.message}"
    return ""


def doubt_about_case(outcome: Outcome, verdict: Verdict) -> str:
    """Why the outcome may be about another case than the evaluator has read; empty if it is not."""
    shown, asked, release = outcome.receipt, verdict.receipt, release_of(outcome)
    if not is_earlier(release, __version__) and not (shown.case or has_claims(outcome)):
        return ""  # It ended before it had read the case, and says nothing about it.
    if skipped := [feature for feature in asked.features if feature not in shown.features]:
        return f"a worker of release {release} did not show that it used {listing(skipped)}"
    if shown.case and shown.case != asked.case:
        return f"a worker of release {release} solved another case"
    if is_earlier(release, __version__) and _is_contradicted(outcome, verdict):
        return f"a worker of release {release} values its plan differently"
    return ""


def _is_contradicted(outcome: Outcome, verdict: Verdict) -> bool:
    if outcome.HasField("simulated"):
        return outcome.simulated.status != verdict.result.status
    return verdict.is_contradicted
