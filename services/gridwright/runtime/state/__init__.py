"""All state, which lives in NATS JetStream and nowhere else."""

import contextlib

from gridwright.runtime.config import BusConfig
from gridwright.runtime.state import layout
from gridwright.runtime.state.blobs import Blobs
from gridwright.runtime.state.bus import Bus, LoginRefused
from gridwright.runtime.state.credentials import logins
from gridwright.runtime.state.fleet import Fleet
from gridwright.runtime.state.instances import Instances
from gridwright.runtime.state.jobs import Jobs
from gridwright.runtime.state.records import Records, always
from gridwright.runtime.state.relay import Relay
from gridwright.v1.storage_pb2 import EndpointRecord, PluginRecord


class State:
    """The stores, on one connection."""

    def __init__(self, bus: Bus) -> None:
        self.bus = bus
        self.blobs = Blobs(bus)
        self.instances = Instances(bus, self.blobs)
        self.jobs = Jobs(bus)
        self.plugins = Records(bus, layout.PLUGINS, PluginRecord)
        self.directory = Records(bus, layout.DIRECTORY, EndpointRecord, always)
        self.fleet = Fleet(self.directory)
        self.relay = Relay(bus)

    @classmethod
    async def open(cls, config: BusConfig) -> "State":
        """Connect, and create the streams and buckets if they are not there."""
        bus = await _connect(config)
        await layout.create(bus, config.storage_mb)
        await bus.set_clock(layout.CLOCK)
        return cls(bus)


async def _connect(config: BusConfig) -> Bus:
    *first, last = logins(config.urls)
    for login in first:
        with contextlib.suppress(LoginRefused):
            await (bus := Bus()).connect(config, login)
            return bus
    await (bus := Bus()).connect(config, last)
    return bus
