"""The instances service: stores instances, rescues stuck jobs, and clears away what has expired."""

import logging

from gridwright.instances.api import InstanceService
from gridwright.runtime.service import Service
from gridwright.runtime.state import expiry, rescue
from gridwright.v1.instances_pb2_grpc import add_InstanceServiceServicer_to_server

log = logging.getLogger(__name__)

_INDEX_SECONDS = 2.0


def equip(service: Service) -> None:
    servicer = InstanceService(service.state, service.config.limits)
    service.answer(add_InstanceServiceServicer_to_server, servicer)
    keep_seconds = service.config.keep_jobs_days * 86_400

    async def sweep() -> None:
        if expired := await expiry.sweep(service.state, keep_seconds):
            log.info("%d jobs have expired", expired)

    # Clients ask this service first for a list of jobs, so its index is kept ready.
    service.repeat(service.state.jobs.index.update, _INDEX_SECONDS)
    rescuer = rescue.Rescue(service.state, service.config.lease_seconds)
    service.repeat(rescuer.sweep, rescue.SWEEP_SECONDS)
    service.refreshers.append(rescuer.measure)
    service.repeat(sweep, min(3600.0, max(1.0, keep_seconds / 10)))
