"""Keeps a job from the services of an earlier release, if they would get it wrong.

Workers of the first release take any job that they are given. So a job that needs more than they
know is reserved: it waits in lanes of the queue that they do not read. Later workers and verifiers
read a job's `needs`, and pass it on if they fall short.
"""

from collections.abc import Iterable

from packaging.version import Version

from gridwright import __version__
from gridwright.runner.receipts import FIRST_RELEASE, unknown_features
from gridwright.runtime.contract import RESERVED
from gridwright.v1.storage_pb2 import JobRecord

_MAX_NAMED = 5


def reserve(record: JobRecord, features: Iterable[str]) -> None:
    """Keep the job for workers that know these features."""
    record.needs.features[:] = sorted({*record.needs.features, *features})
    record.job.priority = record.job.priority.removesuffix(RESERVED) + RESERVED


def shortfall(record: JobRecord, features: Iterable[str] = ()) -> str:
    """Why this release cannot do the job, which may use further features; empty if it can."""
    needs = record.needs
    if unknown := unknown_features(record.job.problem, sorted({*needs.features, *features})):
        return f"release {__version__} does not know {listing(unknown)}"
    if needs.release and is_earlier(__version__, needs.release):
        return f"it needs release {needs.release} or later"
    return ""


def is_earlier(release: str, other: str) -> bool:
    return Version(release) < Version(other)


def waits_for(service: str, cause: str) -> str:
    """The text of `Job.waiting_reason`."""
    return f"it waits for an upgrade of the {service} service: {cause}"


def unknown_to_first_release(features: Iterable[str]) -> str:
    return f"release {FIRST_RELEASE} may skip {listing(features)}"


def listing(features: Iterable[str]) -> str:
    names = list(features)
    rest = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
    return ", ".join(names[:_MAX_NAMED]) + rest
