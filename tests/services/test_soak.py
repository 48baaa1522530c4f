"""The short form of the soak in `make bench`."""

import pytest

from gridwright.runtime.state import layout
from tests.support.services import System, install, with_state
from tests.support.soak import LEASE_SECONDS, SOAK_OPTIONS, soak

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("nodes", "pauses"), [(1, []), (3, [LEASE_SECONDS + 1])])
def test_no_job_is_lost_stuck_or_ended_twice(tmp_path, puppet_file, nodes, pauses):
    services = ("instances", "simulation", "heuristic")
    with System(tmp_path, *SOAK_OPTIONS, nodes=nodes, services=services) as system:
        install(system.client, puppet_file)
        info = with_state(system.nats, lambda state: state.bus.jetstream.stream_info(layout.WORK))
        assert info.config.num_replicas == nodes
        audit = soak(
            system, num_jobs=40, num_kills=6, pauses=pauses, seed=nodes, deadline_seconds=200
        )
    assert audit.accepted == 40
    assert (audit.lost, audit.duplicated, audit.not_succeeded) == (0, 0, 0)
    assert (audit.without_event, audit.with_two_outcomes) == (0, 0)
