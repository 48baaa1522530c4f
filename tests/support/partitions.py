"""Jobs through network faults on test hosts. `run_apart` runs this, and it prints its audit."""

import argparse
import dataclasses
import itertools
import json
import random
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gridwright
from gridwright.runtime.contract import ENDED
from gridwright.runtime.state import layout
from tests.support.commands import until
from tests.support.hosts import ADDRESS, HOSTS, NODES, SERVICES, Cluster
from tests.support.puppet import write_puppet
from tests.support.services import install, with_state
from tests.support.soak import audit, is_quiet

FAULT_SECONDS = 12
_CALM_SECONDS = 4
_SETTLE_SECONDS = 300
_MAX_IN_FLIGHT = 24


def deposed(cluster, rng):
    """The jobs' leader loses its Raft connections alone, so its stale answers reach everyone."""
    leader = _leader(cluster)
    ports = ", ".join(
        str(route["port"])
        for node in NODES
        for route in cluster.monitor(node, "routez")["routes"]
        if route.get("account") == "$SYS"
        and route["port"] != 6222
        and (node == leader or route["ip"] == ADDRESS[leader])
    )
    for node, side in itertools.product(NODES, ("sport", "dport")):
        cluster.drop(node, f"tcp {side} {{ {ports} }}")
    for node in NODES:  # Or NATS would soon make new ones.
        cluster.drop(node, "tcp dport 6222 tcp flags == syn")
    time.sleep(FAULT_SECONDS)


def no_quorum(cluster, rng):
    """The node with most services is cut from the other two. They must leave it meanwhile."""
    node, began = _busiest(cluster), time.monotonic()
    cluster.cut(node, _but(node, NODES))
    until(lambda: not cluster.clients_of(node), 60)
    seconds = time.monotonic() - began
    time.sleep(max(FAULT_SECONDS - seconds, 0))
    return seconds


def silent_node(cluster, rng):
    """The node with most services is cut from all. They must reach another meanwhile."""
    node, began = _busiest(cluster), time.monotonic()
    cluster.cut(node, _but(node, HOSTS))
    expected = Counter(service.host for service in cluster.services)
    until(lambda: Counter(h for n in _but(node, NODES) for h in cluster.clients_of(n)) >= expected)
    seconds = time.monotonic() - began
    time.sleep(max(FAULT_SECONDS - seconds, 0))
    return seconds


def flapping(cluster, rng):
    """The leader's links go down for up to 4 s and up for up to 1.5 s, four times."""
    leader = _leader(cluster)
    for _ in range(4):
        cluster.cut(leader, _but(leader, rng.choice([NODES, HOSTS])))
        time.sleep(rng.uniform(1, 4))
        cluster.heal()
        time.sleep(rng.uniform(0.2, 1.5))


def uneven_healing(cluster, rng):
    """The leader is cut from both nodes. One link heals, and then one direction of the other."""
    leader = _leader(cluster)
    first, last = rng.sample(_but(leader, NODES), 2)
    cluster.cut(leader, [first, last])
    time.sleep(FAULT_SECONDS / 2)
    cluster.heal([leader, first])
    cluster.deafen(leader, [last])
    time.sleep(FAULT_SECONDS / 2)
    cluster.heal([rng.choice([leader, last])])
    time.sleep(FAULT_SECONDS / 3)


def lost_host(cluster, rng):
    """A host with services is cut from all, or hears nothing from NATS, for more than a lease."""
    host = rng.choice(list(SERVICES))
    if rng.random() < 0.5:
        cluster.cut(host, [*NODES, "client"])
    else:
        cluster.deafen(host, NODES)
    time.sleep(2 * FAULT_SECONDS)


def kill(cluster, rng):
    victim = rng.choice([*cluster.nodes, *cluster.services])
    victim.stop()
    time.sleep(rng.uniform(0, 3))
    victim.start()


def pause(cluster, rng):
    with rng.choice([*cluster.nodes, *cluster.services]).paused():
        time.sleep(rng.uniform(0.5, 2) * FAULT_SECONDS)


FAULTS = (deposed, no_quorum, silent_node, flapping, uneven_healing, lost_host, kill, pause)


class Load:
    """Submits jobs at a steady pace, follows each, and notes all that a user would not expect."""

    def __init__(self, client, seconds_apart):
        self.ids, self.ended_at, self.surprises, self.longest_call = [], [], [], 0.0
        self.stopping = threading.Event()
        self._client, self._seconds_apart = client, seconds_apart
        self._case = gridwright.load_case("expansion", "example:garver")
        self._places = threading.Semaphore(_MAX_IN_FLIGHT)

    def run(self, num_jobs):
        with ThreadPoolExecutor(_MAX_IN_FLIGHT) as pool:
            for number in range(num_jobs):
                self._places.acquire()
                if self.stopping.wait(self._seconds_apart):
                    break
                pool.submit(self._one_job, number)

    def _one_job(self, number):
        client, seconds = self._client, 20 if number % 50 == 10 else 0.03
        options = {"algorithm": "puppet", "parameters": {"steps": f"dear,sleep:{seconds},best"}}
        try:
            job_id = self._timed(client.submit, "expansion", self._case, **options).id
            self.ids.append(job_id)
            self._timed(client.jobs.get, job_id)
            state = client.jobs.wait(job_id, timeout=_SETTLE_SECONDS).state
            self.ended_at.append(time.monotonic())
            if (later := self._timed(client.jobs.get, job_id).state) != state:
                self.surprises.append(f"job {job_id} was {later} after it had {state}")
        except Exception as error:
            self.surprises.append(f"{type(error).__name__}: {error}")
        finally:
            self._places.release()

    def _timed(self, call, *arguments, **options):
        began = time.monotonic()
        answer = call(*arguments, **options)
        self.longest_call = max(self.longest_call, time.monotonic() - began)
        return answer


def run(cluster, faults, load, num_jobs, rng):
    """One fault after another, until the faults or the jobs run out."""
    done, seconds_to_leave, began = Counter(), {}, time.monotonic()
    submitting = threading.Thread(target=load.run, args=(num_jobs,), daemon=True)
    submitting.start()
    until(lambda: load.ended_at, 180)
    for fault in itertools.takewhile(lambda _: submitting.is_alive(), faults):
        print(time.strftime("%X"), len(load.ended_at), "jobs,", fault.__name__, file=sys.stderr)
        if seconds := fault(cluster, rng):
            seconds_to_leave.setdefault(fault.__name__, []).append(seconds)
        cluster.heal()
        done[fault.__name__] += 1
        until(cluster.is_ready, _SETTLE_SECONDS)
        time.sleep(_CALM_SECONDS)
    load.stopping.set()
    submitting.join()
    until(lambda: all(job.state in ENDED for job in cluster.client.jobs.list(page_size=500)))
    until(lambda: with_state(cluster.nats, is_quiet))
    found = audit(cluster, load.ids, {}, {}, time.monotonic() - began)
    return dataclasses.asdict(found) | {
        "faults": done,
        "surprises": load.surprises,
        "seconds_to_leave": seconds_to_leave,
        "longest_call": load.longest_call,
        "longest_stall": max(b - a for a, b in itertools.pairwise(sorted(load.ended_at))),
    }


def _leader(cluster):
    def ask(state):
        return state.bus.stream_info(f"KV_{layout.JOBS}")

    return until(lambda: with_state(cluster.nats, ask)["cluster"].get("leader"))


def _busiest(cluster):
    return max(NODES, key=lambda node: len(cluster.clients_of(node)))


def _but(host, hosts):
    return [other for other in hosts if other != host]


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("faults", nargs="*", help="each once; without any, all in random rounds")
    parser.add_argument("--jobs", type=int, default=2000)
    parser.add_argument("--seconds-apart", type=float, default=0.2)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng, by_name = random.Random(arguments.seed), {fault.__name__: fault for fault in FAULTS}
    rounds = (fault for _ in itertools.count() for fault in rng.sample(FAULTS, len(FAULTS)))
    faults = [by_name[name] for name in arguments.faults] or rounds
    with Cluster(arguments.folder) as cluster:
        install(cluster.client, write_puppet(arguments.folder))
        load = Load(cluster.client, arguments.seconds_apart)
        print(json.dumps(run(cluster, faults, load, arguments.jobs, rng)))


if __name__ == "__main__":
    main()
