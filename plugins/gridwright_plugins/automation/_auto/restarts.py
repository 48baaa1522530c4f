"""Annealing restarts, route by route, planned by the time that is left."""

import math
import statistics
import time
from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Flags, Ints
from gridwright.problems.automation.devices import BREAKER, SMART
from gridwright.problems.automation.faults.fault_data import Records
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.numerics.tolerances import MIN_SECONDS, NOISE_SHARE, ROUNDING_SHARE
from gridwright.sdk import Run
from gridwright_plugins.automation._auto import schedule
from gridwright_plugins.automation._auto.annealing import anneal, new_walk
from gridwright_plugins.automation._auto.coupling import Setting
from gridwright_plugins.automation._auto.long_route import LongRoute
from gridwright_plugins.automation._auto.moves import Hops, nearest_items
from gridwright_plugins.automation._auto.route_tables import Route, RouteTables
from gridwright_plugins.automation._auto.workers import Workers
from gridwright_plugins.automation._shared.route_loss import Scorer

_HOT, _WARM, _COLD = 1.0, 0.2, 0.02
"""Temperatures, as shares of a route's mean price."""
_MIN_LONG_SCALE = 0.1
"""Of a long route's loss. Its devices together count as costing at least this."""
_KICKS, _KICK_SHARE = 6, 0.2
"""Short runs that start near the best plan: how many go with a restart, and their length."""
_MIN_KICK_MOVES = 1500
_PATIENCE = 5
_GROWTH, _MAX_GROWTH = 1.1, 4.0
_WINDOW = 3.0
"""Plans within this many mean prices of a search's best may join the frontier."""
_CAPPED_PRICES = 0.3
"""Under a cost cap, prices shrink to this share, so that the search fills the cap."""


@dataclass(eq=False)
class _Track:
    """How the search of one route is going."""

    route: Route
    near: Ints | LongRoute
    """Each item's nearest others. On a long route, each search finds those in its own shortlist."""
    is_tie_item: Flags
    scale_eur: float = 1.0
    seconds_per_move: float = 0.0
    moves: int = 0
    restarts: int = 0
    returns: int = 0
    """Restarts since the last gain that ended in the best plan."""
    stalls: int = 0
    adapted_from: Flags | None = None
    latest: Flags | None = None
    """What the last restart found."""

    @property
    def kick_moves(self) -> int:
        return min(self.moves, max(_MIN_KICK_MOVES, int(_KICK_SHARE * self.moves)))


@dataclass(frozen=True)
class _Task:
    track: _Track
    start: Flags
    moves: int
    heat: float
    seed: int
    prices: list[float] | None = None
    """Of the shared candidates; without, they stay as they start."""
    pinned: int | None = None
    """An item that stays as it starts."""
    is_restart: bool = False


class Restarts:
    """A route is settled once `sweeps` restarts have found its best plan again, or many none."""

    def __init__(
        self,
        instance: Instance,
        tables: RouteTables,
        workers: Workers,
        run: Run[Plan],
        effort: float,
        sweeps: int,
    ) -> None:
        self._tables = tables
        self._workers = workers
        self._run = run
        self._effort = effort
        self._sweeps = sweeps
        self._random = np.random.default_rng(run.seed)
        network = instance.network
        is_open_point = np.zeros(len(network.node_ids), dtype=np.bool_)
        is_open_point[network.open_at[network.is_tie]] = True
        self._tracks = []
        for route in tables.routes:
            items = route.items
            is_tie_item = (items["kind"] == SMART) & is_open_point[items["node"]]
            near = (
                LongRoute(instance, route.index, items, is_tie_item)
                if route.is_long
                else nearest_items(Hops(network, route.index), items)
            )
            self._tracks.append(_Track(route, near, is_tie_item))
        self._begin(instance)

    def run_round(self, deadline: float) -> bool:
        """Restart the unsettled routes. False if there is none, or no time before the deadline."""
        tracks = [track for track in self._tracks if not self._is_settled(track)]
        seconds = min(schedule.ROUND * self._run.time_limit, deadline - self._run.elapsed)
        if not tracks or seconds < 0.002 or self._run.should_stop:
            return False
        self._restart(tracks, schedule.ROUND_PLANNED * seconds, deadline)
        self._adapt(deadline)
        return True

    def start_over(self, deadline: float) -> None:
        """After a large change of the prices: descend from the best plan, and unsettle all."""
        self._descend([self._tables.plan(track.route) for track in self._tracks], deadline)
        for track in self._tracks:
            track.returns = track.stalls = track.restarts = 0

    def search_under_caps(self, caps: list[tuple[Route, Flags, float]], deadline: float) -> None:
        """Add to the frontiers what prices do not find: anneal from plans, each below a cost."""

        def work(scorer: Scorer, cap: tuple[Route, Flags, float, int]) -> None:
            route, start, max_cost, seed = cap
            track = self._tracks[route.index]
            items = route.items.copy()
            factor = _CAPPED_PRICES * (1 + self._tables.prices.capital)
            items["price"] = factor * items["cost"]
            if items["cost"][start].sum() > max_cost:
                start = start & items["is_locked"]
            moves = int(self._effort * len(items) * max(1, len(items) / 50))
            if route.is_long:
                seconds = schedule.CAPPED_SEARCH * self._run.time_limit
                moves = min(moves, int(seconds / max(track.seconds_per_move, MIN_SECONDS)))
            task = _Task(track, start, moves, _HOT, seed)
            self._walk(scorer, task, items, max_price=factor * max_cost * (1 + NOISE_SHARE))

        self._workers.map(work, [(*cap, self._seed()) for cap in caps], deadline)

    def _begin(self, instance: Instance) -> None:
        """Descend from the empty plan and from the user's, and time the moves."""
        for start in [set(), set(self._run.start)] if self._run.start else [set()]:
            is_bought = np.array(
                [device in start for device in instance.candidates], dtype=np.bool_
            )
            self._descend([is_bought[track.route.candidates] for track in self._tracks], np.inf)

    def _descend(self, starts: list[Flags], deadline: float) -> None:
        pairs = zip(self._tracks, starts, strict=True)
        self._work([_Task(track, start, 0, _WARM, 0) for track, start in pairs], deadline)
        for track in self._tracks:
            items = track.route.items
            loss = min(track.route.losses.values())
            prices = items["price"][~items["is_locked"]].tolist() or [0.0]
            # A price typed for "never" must not set the temperature.
            mean = np.minimum(prices, 100 * statistics.median_high(prices)).mean()
            # Where devices are next to free, only the loss tells what a large step is.
            track.scale_eur = max(mean, 0.02 * loss) or 1.0
            if track.route.is_long:  # It has many devices, and each saves little of the loss.
                route = track.route
                bought = items["price"][
                    route.plans[min(route.losses, key=route.losses.__getitem__)]
                ]
                track.scale_eur = (
                    max(bought.sum(), _MIN_LONG_SCALE * loss) / max(len(bought), 1) or 1.0
                )
        self._tables.combine()

    def _is_settled(self, track: _Track) -> bool:
        size = len(track.route.items)
        # The longer the route, the likelier it is that restarts agree on a second-best plan.
        needed = self._sweeps * (1 + size // 40)
        return not size or track.returns >= needed or track.stalls >= _PATIENCE * needed

    def _restart(self, tracks: list[_Track], seconds: float, deadline: float) -> None:
        copies = -(-self._workers.count // len(tracks))
        for track in tracks:
            size = len(track.route.items)
            growth = min(_GROWTH**track.restarts, _MAX_GROWTH)
            track.moves = int(self._effort * growth * size * max(1, size / 50))
        needed = [(t.moves + _KICKS * t.kick_moves) * t.seconds_per_move for t in tracks]
        longest = max(*needed, copies * sum(needed) / self._workers.count, MIN_SECONDS)
        tasks = []
        for track in sorted(tracks, key=lambda track: -track.moves):
            track.moves = int(track.moves * min(1.0, seconds / longest))
            prices = self._tables.prices_for(track.route)
            empty = np.zeros(len(track.route.items), bool)
            for copy in range(copies):
                if track.route.is_long:
                    tasks.append(self._long_search(track, prices, track.restarts + copy))
                    continue
                tasks.append(
                    _Task(track, empty, track.moves, _HOT, self._seed(), prices, None, True)
                )
                tasks += [self._kick(track, prices) for _ in range(_KICKS)]
        proposals = []
        for task, (plan, is_gain, is_best) in zip(tasks, self._work(tasks, deadline), strict=True):
            track = task.track
            if task.is_restart:
                track.latest = plan
                track.restarts += 1
                if is_best:
                    track.returns += 1
                track.stalls += 1
            if is_gain:
                track.returns = track.stalls = 0
            proposals += self._lacking_for(track.route, plan)
        self._work([self._adapting(*entry) for entry in dict.fromkeys(proposals)], deadline)
        self._tables.combine()

    def _long_search(self, track: _Track, prices: list[float], turn: int) -> _Task:
        """One search takes the whole round. It starts afresh and from the best plan in turn."""
        best = self._tables.plan(track.route)
        start = best if turn % 2 else np.zeros_like(best)
        moves = int(track.moves * (1 + _KICKS * _KICK_SHARE))
        return _Task(track, start, moves, _HOT, self._seed(), prices, None, True)

    def _kick(self, track: _Track, prices: list[float]) -> _Task:
        """Leave the best plan's basin, which no single move does once a smart substation pays.

        Either a stretch of the route takes the devices of the last restart, or one smart substation
        is pinned the other way and the breakers, which were placed to suit it, start afresh.
        """
        items = track.route.items
        random = self._random
        start = self._tables.plan(track.route).copy()
        pinned = None
        is_smart = items["kind"] == SMART
        pools = [
            np.flatnonzero(is_smart & among) for among in (start, items["is_locked"], is_smart)
        ]
        choice = int(random.integers(len(pools) + 2))
        if choice < len(pools) and len(pools[choice]):
            pinned = int(random.choice(pools[choice]))
            start[pinned] = not start[pinned]
            if random.random() < 0.5:
                start[items["kind"] == BREAKER] = False
        else:
            first, last = np.sort(random.choice(items["lower"], 2))
            stretch = (items["lower"] >= first) & (items["lower"] <= last)
            start[stretch] = False if track.latest is None else track.latest[stretch]
        return _Task(track, start, track.kick_moves, _WARM, self._seed(), prices, pinned)

    def _lacking_for(self, route: Route, plan: Flags) -> list[tuple[_Track, Setting]]:
        """The entries that the neighbours lack to agree with a route's new plan."""
        coupling = self._tables.coupling
        scope = coupling.scopes[route.index]
        chosen = {
            s for s, is_bought in zip(scope, route.setting_of(plan), strict=True) if is_bought
        }
        bought = self._tables.bought.difference(scope) | chosen
        others = {r for shared in bought ^ self._tables.bought for r in coupling.routes_of[shared]}
        wanted = [
            (self._tracks[other], coupling.setting(other, bought)) for other in sorted(others)
        ]
        return [(track, setting) for track, setting in wanted if setting not in track.route.losses]

    def _adapt(self, deadline: float) -> None:
        """Fit each changed route to each flip of a shared candidate, which may pay only then."""
        tasks = []
        for track in self._tracks:
            best = self._tables.plan(track.route)
            if track.adapted_from is None or (best != track.adapted_from).any():
                track.adapted_from = best
                track.returns = 0
                setting = self._tables.setting(track.route)
                tasks += [
                    self._adapting(track, (*setting[:place], not flag, *setting[place + 1 :]))
                    for place, flag in enumerate(setting)
                ]
        if tasks:
            self._work(tasks, deadline)
            self._tables.combine()

    def _adapting(self, track: _Track, setting: Setting) -> _Task:
        start = track.route.under(setting, self._tables.plan(track.route))
        return _Task(track, start, track.kick_moves, _WARM, self._seed())

    def _seed(self) -> int:
        return int(self._random.integers(2**62))

    def _work(self, tasks: list[_Task], deadline: float = np.inf) -> list[tuple[Flags, bool, bool]]:
        """Each task's plan, whether it gains on the table, and whether none known is better."""
        outcomes = []
        for task, (plan, priced) in zip(
            tasks, self._workers.map(self._anneal, tasks, deadline), strict=True
        ):
            route = task.track.route
            prices = task.prices or []
            loss = priced - _price(prices, route.setting_of(plan))
            lowest = min(
                (known + _price(prices, setting) for setting, known in route.losses.items()),
                default=np.inf,
            )
            route.note(plan, loss)
            rounding = route.min_gain_eur + ROUNDING_SHARE * abs(priced)
            outcomes.append((plan, priced < lowest - rounding, priced <= lowest + rounding))
        return outcomes

    def _anneal(self, scorer: Scorer, task: _Task) -> tuple[Flags, float]:
        track = task.track
        items = task.track.route.items.copy()
        if task.prices is not None:
            items["price"][items["is_locked"]] = task.prices
            items["is_locked"] = False
        if task.pinned is not None:
            items["is_locked"][task.pinned] = True
        window = _WINDOW * track.scale_eur if task.moves else np.inf
        started = time.monotonic()
        before = int(scorer.state["evaluations"][0])
        found = self._walk(scorer, task, items, window=window)
        if task.is_restart or not track.seconds_per_move:
            evaluations = int(scorer.state["evaluations"][0]) - before
            track.seconds_per_move = (time.monotonic() - started) / max(task.moves, evaluations, 1)
        return found

    def _walk(
        self,
        scorer: Scorer,
        task: _Task,
        items: Records,
        max_price: float = math.inf,
        window: float = math.inf,
    ) -> tuple[Flags, float]:
        """Anneal the route's items at their prices; return the best plan and its priced loss."""
        track = task.track
        route = track.route
        halt = self._workers.halt
        scorer.state["random"] = task.seed

        def search(
            listed: Ints | None, own: Records, near: Ints, start: Flags, moves: int, heat: float
        ) -> tuple[Flags, float]:
            is_tie_item = track.is_tie_item if listed is None else track.is_tie_item[listed]
            ties = np.flatnonzero(is_tie_item)
            walk = new_walk(route.index, own, near, ties, start, max_price, window)
            hot, cold = heat * track.scale_eur, _COLD * track.scale_eur
            with route.searched_by(scorer, listed) as recorder:
                loss = anneal(scorer, walk, recorder, moves, hot, cold, halt)
            return walk.best, loss

        if isinstance(track.near, LongRoute):
            return track.near.anneal(search, items, task.start, task.moves, task.seed, halt)
        return search(None, items, track.near, task.start, task.moves, task.heat)


def _price(prices: list[float], setting: Setting) -> float:
    return sum(price for price, is_bought in zip(prices, setting, strict=False) if is_bought)
