"""Jobs through random SIGKILLs and pauses, and an audit of what became of them."""

import random
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from gridwright.runtime.contract import ENDED
from gridwright.runtime.state import layout
from gridwright.runtime.state.bus import persist
from tests.support.commands import until
from tests.support.services import await_plan, events, play, with_state

LEASE_SECONDS = 3
SOAK_OPTIONS = ("--slots", 2, "--lease-seconds", LEASE_SECONDS)
"""A short lease keeps the soak short. The limit on attempts is the default."""


@dataclass
class Audit:
    accepted: int
    kills: Counter
    pauses: Counter
    max_attempts: int
    retried: int
    lost: int
    duplicated: int
    not_succeeded: int
    without_event: int
    with_two_outcomes: int
    seconds: float


def soak(system, num_jobs, num_kills, pauses, seed, deadline_seconds):
    """Submit jobs in waves, with a fault in the midst of each. A stuck job fails the call.

    `pauses` gives the seconds of each pause, which fall on a NATS node and a worker in turn. With
    each goes a job that runs from before the pause until after it.
    """
    rng, client, started = random.Random(seed), system.client, time.monotonic()
    victims = [*system.services, *(system.nodes * (3 if len(system.nodes) == 1 else 1))]
    workers = [service for service in system.services if service.name == "heuristic"]
    faults = rng.sample([None] * num_kills + list(pauses), num_kills + len(pauses))
    kills, paused, submissions, turn = Counter(), Counter(), [], []
    with ThreadPoolExecutor(4) as pool:
        for wave, seconds in enumerate(faults):
            gate = system.folder / f"gate-{wave}"
            if seconds:
                long = pool.submit(play, client, "dear,gate,best", gate=gate, time_limit=900)
                submissions.append(long)
                await_plan(client, long.result())
            count = (wave + 1) * num_jobs // len(faults) - len(submissions)
            batch = [pool.submit(play, client, "dear,sleep:0.03,best") for _ in range(count)]
            submissions += batch
            batch[rng.randrange(max(1, count // 2))].result()
            time.sleep(rng.uniform(0, 0.05))
            if seconds:
                is_node = paused.total() % 2 == 0
                victim = rng.choice(system.nodes) if is_node else _owner(workers, long.result())
                with victim.paused():
                    time.sleep(seconds)
                paused[getattr(victim, "name", "nats")] += 1
                threading.Timer(LEASE_SECONDS, gate.touch).start()
            else:
                turn = turn or rng.sample(victims, len(victims))
                (victim := turn.pop()).stop()
                kills[getattr(victim, "name", "nats")] += 1
                time.sleep(rng.uniform(0, 0.5))
                victim.start()
            batch[-1].result()
        ids = [submission.result() for submission in submissions]

    def has_settled():
        assert all(process.process.poll() is None for process in victims), "a process died unasked"
        time.sleep(0.5)
        return all(job.state in ENDED for job in client.jobs.list(page_size=500))

    until(has_settled, deadline_seconds)
    until(lambda: with_state(system.nats, is_quiet), deadline_seconds)
    return audit(system, ids, kills, paused, time.monotonic() - started)


def _owner(workers, job_id):
    return next(worker for worker in workers if job_id in _attempts_in(worker.log))


def _attempts_in(log):
    return "".join(line for line in log.read_text().splitlines() if '"attempt ' in line)


async def is_quiet(state):
    """Whether the queue is empty and the relay has dealt with every record."""
    js = state.bus.jetstream
    relay = await persist(lambda: js.consumer_info(f"KV_{layout.JOBS}", "relay"))
    waiting = await state.bus.subjects(layout.WORK, ">")
    return not (relay.num_pending or relay.num_ack_pending or waiting)


def audit(system, ids, kills, pauses, seconds):
    jobs = {job.id: job for job in system.client.jobs.list(page_size=500)}
    outcomes = defaultdict(list)
    for event in events(system.nats):
        if event.type in ENDED:
            outcomes[event.job.id].append(event.type)
    return Audit(
        accepted=len(set(ids)),
        kills=kills,
        pauses=pauses,
        max_attempts=max(job.attempts for job in jobs.values()),
        retried=sum(job.attempts > 1 for job in jobs.values()),
        lost=len(set(ids) - set(jobs)),
        duplicated=len(set(jobs) - set(ids)),
        not_succeeded=sum(
            (j.state, j.progress.objective) != ("succeeded", 110) for j in jobs.values()
        ),
        without_event=sum(job.state not in outcomes[job.id] for job in jobs.values()),
        with_two_outcomes=sum(len(found) > 1 for found in outcomes.values()),
        seconds=seconds,
    )
