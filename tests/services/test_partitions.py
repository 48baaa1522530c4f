"""The short form of the soak on separate hosts in `make bench`."""

import pytest

from tests.support.hosts import run_apart

pytestmark = pytest.mark.slow
FAULTS = ["deposed", "no_quorum", "silent_node", "flapping", "uneven_healing"]


def test_no_job_is_lost_stuck_doubled_or_missed_through_cuts(tmp_path):
    audit = run_apart("tests.support.partitions", tmp_path, *FAULTS, "--seconds-apart", 0.5)
    assert list(audit["faults"]) == FAULTS
    assert audit["accepted"] > 2 * len(FAULTS)
    assert audit["surprises"] == []
    for fault in ("lost", "duplicated", "not_succeeded", "without_event", "with_two_outcomes"):
        assert audit[fault] == 0, fault
