"""A job's outcome over all of its attempts."""

from typing import Any

from gridwright.v1.runner_pb2 import Outcome, Receipt

MAX_LOG_BYTES = 64_000
_CUT = "\n[the middle of this log is left out]\n"
_MAX_EARLIER_POINTS = 400
_CLAIMS: tuple[Any, ...] = ("offer", "bound", "infeasible", "simulated")


def continued(earlier: Outcome, latest: Outcome) -> Outcome:
    """An attempt's outcome on top of those before it, whose time, plan and bound still count."""
    whole = Outcome()
    whole.CopyFrom(latest)
    whole.seconds += earlier.seconds
    whole.evaluations += earlier.evaluations
    whole.log = extend_log(earlier.log, latest.log)
    del whole.progress[:]
    whole.progress.extend(earlier.progress[:: 1 + len(earlier.progress) // _MAX_EARLIER_POINTS])
    for point in latest.progress:
        whole.progress.append(point)
        whole.progress[-1].seconds += earlier.seconds
    if earlier.offer.feasible and not latest.offer.feasible:
        whole.offer.CopyFrom(earlier.offer)
    if earlier.HasField("bound"):
        bounds = [outcome.bound for outcome in (latest, earlier) if outcome.HasField("bound")]
        # Both lie on the same side of a feasible plan's value, so the nearer is the tighter.
        nearest = min(bounds, key=lambda bound: abs(bound - whole.offer.objective))
        whole.bound = nearest if whole.offer.feasible else bounds[0]
    if has_claims(earlier):
        whole.receipt.CopyFrom(_common_receipt(earlier.receipt, latest.receipt))
    return whole


def has_claims(outcome: Outcome) -> bool:
    return any(map(outcome.HasField, _CLAIMS))


def _common_receipt(earlier: Receipt, latest: Receipt) -> Receipt:
    """Claims of two attempts are mixed, so they show a case only if both read the same."""
    if not latest.case:
        return earlier
    is_same = (earlier.case, earlier.features) == (latest.case, latest.features)
    return latest if is_same else Receipt(release=latest.release)


def extend_log(text: str, *additions: str) -> str:
    """A log with more lines. Of one that grows too long, the start and the end are kept."""
    data = (text + "".join(f"{part.rstrip()}\n" for part in additions if part)).encode()
    if len(data) <= MAX_LOG_BYTES:
        return data.decode()
    half = (MAX_LOG_BYTES - len(_CUT)) // 2
    return data[:half].decode(errors="ignore") + _CUT + data[-half:].decode(errors="ignore")
