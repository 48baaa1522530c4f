"""Which version of an algorithm takes a new job, and the changes to that."""

import asyncio
import logging
import random
import re
from collections.abc import Callable
from dataclasses import dataclass

from nats.aio.msg import Msg

from gridwright import problems
from gridwright.runner import catalog
from gridwright.runtime.errors import Conflict, NotNow
from gridwright.runtime.state import State
from gridwright.runtime.state.records import never
from gridwright.sdk.declaration import NAME_PATTERN
from gridwright.tables import InputError
from gridwright.v1.plugins_pb2 import AlgorithmVersion
from gridwright.v1.result_pb2 import AlgorithmInfo
from gridwright.v1.storage_pb2 import PluginRecord, StoredVersion

log = logging.getLogger(__name__)

LISTING = "gridwright.hints.listing"
_INSTALLED = ""
"""How a record names the installed version, so that it follows an upgrade of the package."""
_KEPT_CHANGES = 50


@dataclass(frozen=True)
class Release:
    """All versions of one name: those in its record, and the installed one if there is one."""

    record: PluginRecord
    installed: AlgorithmInfo | None

    def versions(self) -> dict[str, StoredVersion]:
        installed = {_INSTALLED: StoredVersion(algorithm=self.installed)} if self.installed else {}
        return installed | {stored.algorithm.version: stored for stored in self.record.versions}

    @property
    def active(self) -> str:
        return self.record.activations[-1] if self.record.activations else _INSTALLED

    def role(self, key: str) -> str:
        is_canary = self.record.canary_share and key == self.record.canary
        return "active" if key == self.active else "canary" if is_canary else "inactive"

    def key_of(self, name: str, version: str) -> str:
        numbers = {stored.algorithm.version: key for key, stored in self.versions().items()}
        if version not in numbers:
            raise catalog.unknown_version(name, version, numbers)
        return numbers[version]

    def shares(self) -> list[AlgorithmVersion]:
        shares = {self.record.canary: self.record.canary_share}
        shares[self.active] = 100 - self.record.canary_share
        return [
            AlgorithmVersion(algorithm=stored.algorithm, share=shares.get(key, 0))
            for key, stored in self.versions().items()
        ]

    def choose(self, name: str, version: str) -> StoredVersion:
        """The version asked for, or else the active one or its canary, drawn by their shares."""
        if version:
            return self.versions()[self.key_of(name, version)]
        is_canary = random.randrange(100) < self.record.canary_share
        chosen = self.versions().get(self.record.canary if is_canary else self.active)
        if chosen is None:
            raise catalog.inactive(name)
        return chosen


class Releases:
    """Every decision reads the shared record, so a switch holds everywhere once it has returned."""

    def __init__(self, state: State) -> None:
        self._records, self._bus = state.plugins, state.bus
        self._entry_points = {".".join(key): entry for key, entry in catalog.installed().items()}
        self._declaring: dict[str, asyncio.Task[dict[str, AlgorithmInfo]]] = {}

    async def all(self, problem: str = "") -> dict[str, Release]:
        keys = self._keys_of(problem)
        if not self._declaring.keys() >= set(keys):
            await self._bus.hint(LISTING, problem.encode())
        installed = await self._installed(keys)
        records = {key: record async for key, record in self._records.scan(trust=never)}
        return {
            key: Release(records.get(key, PluginRecord()), installed.get(key))
            for key in sorted({*installed, *records})
            if problem in ("", key.partition(".")[0])
        }

    async def on_listing(self, message: Msg) -> None:
        """Read what another service is reading, so as to answer at once if that one fails."""
        await self._installed(self._keys_of(message.data.decode()))

    async def get(self, problem: str, name: str) -> Release:
        problems.require(problem)
        is_name = re.fullmatch(NAME_PATTERN, name)
        release = await self._read(f"{problem}.{name}") if is_name else None
        if release is None or not release.versions():
            known = (key.partition(".")[2] for key in await self.all(problem))
            raise catalog.unknown_algorithm(problem, name[:80], known)
        return release

    async def is_new(self, info: AlgorithmInfo) -> bool:
        """Whether this version is still to be added; raises if other code has its number."""
        return _is_new(await self._read(f"{info.problem}.{info.name}"), info)

    async def add(self, stored: StoredVersion, actor: str) -> None:
        info = stored.algorithm

        def change(release: Release) -> tuple[str, int] | None:
            if not _is_new(release, info):
                return None
            release.record.versions.append(stored)
            return info.version, 0

        await self._change(info.problem, info.name, "added", actor, change)

    async def activate(
        self, problem: str, name: str, version: str, share: int, actor: str
    ) -> Release:
        if not 1 <= share <= 100:
            raise InputError(f"the share is {share}; it must be from 1 to 100")
        await self.get(problem, name)

        def change(release: Release) -> tuple[str, int] | None:
            record, key = release.record, release.key_of(name, version)
            if share < 100:
                if key == release.active or release.active not in release.versions():
                    raise NotNow(f"a canary needs another version of {name} to be active")
                if (record.canary, record.canary_share) == (key, share):
                    return None
                record.canary, record.canary_share = key, share
                return key, share
            if key == release.active and not record.canary_share:
                return None
            record.canary, record.canary_share = "", 0
            if key != release.active:
                record.activations.append(key)
            return key, share

        return await self._change(problem, name, "activated", actor, change)

    async def rollback(self, problem: str, name: str, actor: str) -> Release:
        await self.get(problem, name)

        def change(release: Release) -> tuple[str, int]:
            record = release.record
            if record.canary_share:
                record.canary, record.canary_share = "", 0
            elif len(record.activations) > (0 if release.installed else 1):
                record.activations.pop()
            else:
                raise NotNow(f"{name} has no earlier version to go back to")
            return release.active, 100

        return await self._change(problem, name, "rolled_back", actor, change)

    def _keys_of(self, problem: str) -> list[str]:
        return [key for key in self._entry_points if problem in ("", key.partition(".")[0])]

    async def _read(self, key: str) -> Release:
        record = await self._records.get(key)
        return Release(record or PluginRecord(), (await self._installed([key])).get(key))

    async def _installed(self, keys: list[str]) -> dict[str, AlgorithmInfo]:
        """The installed algorithms among these. Each is read once, in a child process."""
        keys = [key for key in keys if key in self._entry_points]
        if unread := [key for key in keys if key not in self._declaring]:
            reading = asyncio.to_thread(_declare, [self._entry_points[key] for key in unread])
            self._declaring |= dict.fromkeys(unread, asyncio.create_task(reading))
        found = {key: (await asyncio.shield(self._declaring[key])).get(key) for key in keys}
        return {key: info for key, info in found.items() if info}

    async def _change(
        self,
        problem: str,
        name: str,
        change_type: str,
        actor: str,
        change: Callable[[Release], tuple[str, int] | None],
    ) -> Release:
        """Apply a change that returns the version and share concerned, or None if it is none."""
        key = f"{problem}.{name}"
        installed = (await self._installed([key])).get(key)

        def apply(record: PluginRecord) -> bool:
            release = Release(record, installed)
            if (changed := change(release)) is None:
                return False
            entry = record.changes.add(
                problem=problem,
                name=name,
                number=record.changes[-1].number + 1 if record.changes else 1,
                type=change_type,
                version=release.versions().get(changed[0], StoredVersion()).algorithm.version,
                share=changed[1],
                actor=actor,
            )
            self._bus.clock.stamp(entry.time)
            del record.changes[:-_KEPT_CHANGES]
            return True

        record, changed = await self._records.update(key, apply, create=True)
        assert record is not None
        if changed:
            log.info("%s: %s %s by %s", key, change_type, record.changes[-1].version, actor)
        return Release(record, installed)


def _is_new(release: Release, info: AlgorithmInfo) -> bool:
    for stored in release.versions().values():
        if stored.algorithm.version == info.version:
            if stored.algorithm.plugin_hash != info.plugin_hash:
                raise Conflict(
                    f"{info.name}@{info.version} exists with other code; versions are immutable, "
                    "so give this one a new version"
                )
            return False
    return True


def _declare(entry_points: list[str]) -> dict[str, AlgorithmInfo]:
    found = catalog.declare(entry_points)
    for failure in found.failures:
        log.warning("%s", failure)
    return {f"{info.problem}.{info.name}": info for info in found.algorithms}
