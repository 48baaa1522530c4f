"""The services: latency, throughput, scaling, the soak, and large batches."""

import asyncio
import contextlib
import os
import shutil
import signal
import statistics
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import gridwright
from gridwright.client import Client, ServiceError
from gridwright.v1.storage_pb2 import KeyRecord
from tests.benchmarks.harness import benchmark, table
from tests.benchmarks.tools import generated, resident_mb, watching_memory
from tests.support.commands import read_json, run, until
from tests.support.hosts import run_apart
from tests.support.puppet import write_puppet
from tests.support.services import System, Up, await_plan, install, play, readyz, with_state
from tests.support.soak import SOAK_OPTIONS, soak


@contextlib.contextmanager
def started(kind, *options, **keywords):
    """A stack with the puppet active."""
    with tempfile.TemporaryDirectory() as name, kind(Path(name), *options, **keywords) as stack:
        install(stack.client, write_puppet(Path(name)))
        yield stack


def timed(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


@benchmark("Latency and throughput")
def throughput():
    """`gridwright up`, which syncs every write to disk, with a plugin that offers one fixed plan on
    Garver's system. A job is timed from `submit` until the client holds the verified result.
    Throughput has 8 jobs in flight. The client, NATS and the four services share the 2 cores.
    Memory is the resident size of the four services together."""
    with started(Up) as up:
        client, case = up.client, gridwright.load_case("expansion", "example:garver")
        pids = [service["pid"] for service in up.endpoints["services"]]

        def job(_=None):
            options = {"algorithm": "puppet", "parameters": {"steps": "best"}}
            assert client.solve("expansion", case, **options).result.objective == 110

        def batch(count):
            with ThreadPoolExecutor(8) as pool:
                return count / timed(lambda: list(pool.map(job, range(count))))

        batch(50)
        ping, write = with_state(up.nats, _round_trips)
        latencies = sorted(1000 * timed(job) for _ in range(100))
        rates, memory = [], []
        for _ in range(3):
            rates.append(batch(300))
            memory.append(resident_mb(pids))
    return table(
        ["measure", "result"],
        [
            ("bare NATS round trip, median", f"{ping:.2f} ms"),
            ("one synced write to NATS, median", f"{write:.2f} ms"),
            ("one job at a time, median of 100", f"{statistics.median(latencies):.0f} ms"),
            ("one job at a time, 95th percentile", f"{latencies[94]:.0f} ms"),
            ("jobs a second, three batches of 300", ", ".join(f"{rate:.1f}" for rate in rates)),
            ("memory after each batch", ", ".join(f"{mb:.0f}" for mb in memory) + " MB"),
        ],
    )


async def _round_trips(state):
    async def median_ms(operation):
        times = []
        for _ in range(200):
            began = time.perf_counter()
            await operation()
            times.append(1000 * (time.perf_counter() - began))
        return statistics.median(times)

    ping = await median_ms(state.bus.client.flush)
    return ping, await median_ms(lambda: state.jobs.keys.put("probe", KeyRecord()))


@benchmark("Two slots against one")
def slots():
    """A batch of 16 jobs, each of which computes for 1 s of CPU time, from the first `submit`
    until the last result."""
    seconds = {}
    for count in (1, 2):
        with started(Up, "--slots", count) as up:

            def batch(size, steps, client=up.client):
                for job_id in [play(client, steps) for _ in range(size)]:
                    assert client.jobs.wait(job_id).state == "succeeded"

            batch(4, "sleep:0.5,best")
            seconds[count] = timed(lambda: batch(16, "spin:1,best"))
    rows = [(count, f"{s:.1f}", f"{seconds[1] / s:.2f}") for count, s in seconds.items()]
    return table(["slots", "seconds", "speed-up"], rows)


def _soak(nodes):
    services = ("instances", "simulation", "exact", "heuristic", "heuristic")
    with started(System, *SOAK_OPTIONS, nodes=nodes, services=services) as system:
        audit = soak(
            system,
            num_jobs=1000,
            num_kills=16,
            pauses=[8, 8, 20, 20, 8, 8],
            seed=nodes,
            deadline_seconds=600,
        )
    kills, pauses = (
        ", ".join(f"{name} {count}" for name, count in sorted(counts.items()))
        for counts in (audit.kills, audit.pauses)
    )
    return table(
        ["measure", "result"],
        [
            ("jobs accepted", audit.accepted),
            ("SIGKILLs", kills),
            ("pauses", pauses),
            ("jobs that were started again", audit.retried),
            ("most attempts of one job", audit.max_attempts),
            ("lost, or made twice", audit.lost + audit.duplicated),
            ("stuck, or ended without the right plan", audit.not_succeeded),
            ("with two outcomes", audit.with_two_outcomes),
            ("outcomes without their event", audit.without_event),
        ],
    )


@benchmark("Soak on one NATS node")
def soak_one_node():
    """1,000 jobs from four clients, in 22 waves. In the midst of 16 of them a service, a worker or
    the NATS server, in random order, gets SIGKILL and is started again within 0.5 s. In the other
    six, NATS or a worker is paused for 8 or 20 s, under a job that outlasts the pause. There are
    two heuristic workers, a lease of 3 s and the default of five attempts. Afterwards every record
    is checked against the accepted ids and the event stream."""
    return _soak(1)


@benchmark("Soak on a three-node cluster")
def soak_cluster():
    """The same on three NATS nodes on loopback, with three replicas of everything. A kill or a
    pause falls on one node."""
    return _soak(3)


@benchmark("Soak on separate hosts")
def soak_hosts():
    """2,000 jobs, five a second, on seven test hosts that are network namespaces: three NATS nodes,
    two hosts with `instances` and `simulation`, and two heuristic workers. All use TLS and default
    settings. One job in 50 runs for 20 s. Meanwhile one fault follows another, in random order,
    most for 12 to 24 s: a leader loses its Raft connections; a node loses its quorum, falls
    silent, flaps, or heals one link and one direction at a time; a host with services is cut off;
    a process is killed or paused. A client asks for each job after its submission and after its
    end. A stall is a time in which the client sees no job end."""
    with tempfile.TemporaryDirectory() as name:
        audit = run_apart("tests.support.partitions", name)
    leaving = {fault: max(seconds) for fault, seconds in audit["seconds_to_leave"].items()}
    return table(
        ["measure", "result"],
        [
            ("jobs accepted", audit["accepted"]),
            ("faults", sum(audit["faults"].values())),
            ("jobs that were started again", audit["retried"]),
            ("lost, or made twice", audit["lost"] + audit["duplicated"]),
            ("stuck, failed, or ended without the right plan", audit["not_succeeded"]),
            ("with two outcomes, or no event", audit["with_two_outcomes"] + audit["without_event"]),
            ("reported missing or in an earlier state, and failed calls", len(audit["surprises"])),
            ("longest stall", f"{audit['longest_stall']:.0f} s"),
            ("longest call", f"{audit['longest_call']:.0f} s"),
            ("until all had left a silent node, longest", f"{leaving['silent_node']:.1f} s"),
            ("until all had left a node with no quorum, longest", f"{leaving['no_quorum']:.1f} s"),
        ],
    )


@benchmark("Recovery from a full disk and from a lost store")
def recovery():
    """`gridwright up` with its default settings, and all of its folder on a 32 MB tmpfs. A job
    runs throughout. The disk is full for 45 s, while a client tries to submit; the second time,
    NATS is also killed meanwhile. Then NATS loses its store, and a backup is restored. Recovery
    lasts from the remedy until a new job has succeeded and all four services are ready."""
    with tempfile.TemporaryDirectory() as name, _small_disk(Path(name) / "stack") as disk:
        folder = Path(name)
        with Up(folder) as up:
            install(up.client, write_puppet(folder))
            running = play(up.client, "dear,gate,best", gate=folder / "gate", time_limit=900)
            await_plan(up.client, running)
            rows = [_full_disk(up, disk, kill_nats) for kill_nats in (False, True)]
            attempts = up.client.jobs.get(running).attempts
            rows.append(_lost_store(up, folder / "backup.zip"))
            (folder / "gate").touch()
            assert up.client.follow(running).result.objective == 110
    summary = table(["fault", "until no service is ready (s)", "recovery (s)"], rows)
    return f"{summary}\n\nAfter both full disks, the running job was in attempt {attempts}."


@contextlib.contextmanager
def _small_disk(folder):
    folder.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", folder]).returncode:
        pytest.skip("it needs the right to mount a tmpfs")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def _full_disk(up, disk, kill_nats):
    addresses, pid = _metrics_addresses(up), up.endpoints["nats_pid"]
    with contextlib.suppress(OSError):
        (disk / "ballast").write_bytes(bytes(40 * 2**20))
    began = time.monotonic()

    def keep_submitting():
        with Client(up.server, retry_seconds=0) as client:
            while time.monotonic() - began < 35:
                with contextlib.suppress(ServiceError):
                    play(client, "best")
                time.sleep(1)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(keep_submitting)
        noticed = timed(lambda: until(lambda: "200 OK" not in map(readyz, addresses)))
        if kill_nats:
            os.kill(pid, signal.SIGKILL)
        time.sleep(45 - noticed)
        assert "200 OK" not in map(readyz, addresses)
    (disk / "ballast").unlink()
    return "full disk" + ", and NATS killed" * kill_nats, f"{noticed:.0f}", _recovered(up)


def _lost_store(up, file):
    addresses = _metrics_addresses(up)
    run("backup", "--nats", up.nats, "--out", file)
    with up.up.paused():
        os.kill(up.endpoints["nats_pid"], signal.SIGKILL)
        noticed = timed(lambda: until(lambda: "200 OK" not in map(readyz, addresses)))
        shutil.rmtree(up.folder / "store" / "jetstream")
    run("restore", file, "--nats", up.nats)
    return "lost store", f"{noticed:.0f}", _recovered(up)


def _recovered(up):
    began = time.monotonic()
    until(lambda: set(map(readyz, _metrics_addresses(up))) == {"200 OK"})
    assert up.client.jobs.wait(play(up.client, "best"), timeout=120).state == "succeeded"
    return f"{time.monotonic() - began:.0f}"


def _metrics_addresses(up):
    return [service["metrics"] for service in up.endpoints["services"]]


def copy_job(up, job_id, count):
    """Store copies of a job's record, with the ids 1 to `count`, and wait for their events."""

    async def copy(state):
        record = await state.jobs.get(job_id)

        async def store(number):
            twin = type(record).FromString(record.SerializeToString())
            twin.job.id = f"{number:022x}"
            if number % 50 == 0:
                twin.job.labels["sweep"] = "rare"
            await state.jobs.records.create(twin.job.id, twin)

        for first in range(1, count + 1, 100):
            await asyncio.gather(*map(store, range(first, min(first + 100, count + 1))))
        stream = state.jobs.records.stream
        while (await state.bus.jetstream.consumer_info(stream, "relay")).num_pending:
            await asyncio.sleep(0.2)

    with_state(up.nats, copy)


@benchmark("Listing 10,000 jobs")
def listing():
    """The records are copies of one finished job. Times are the median of five calls."""
    with started(Up) as up:
        client = up.client
        model = client.jobs.wait(play(client, "best")).id
        copy_job(up, model, 9_999)
        calls = {
            "the newest 100": client.jobs.page,
            "100 from the middle": lambda: client.jobs.page(token=f"{5000:022x}"),
            "the newest 100 that succeeded": lambda: client.jobs.page("expansion", "succeeded"),
            "the newest 100 with a label that 1 in 50 has": lambda: client.jobs.page(
                labels={"sweep": "rare"}
            ),
            "one job by its id": lambda: client.jobs.get(model),
            "every failed job (there is none)": lambda: list(client.jobs.list(state="failed")),
            "all 10,000, in pages of 500": lambda: list(client.jobs.list(page_size=500)),
        }
        rows = [
            (name, f"{1000 * statistics.median(timed(call) for _ in range(5)):,.0f}")
            for name, call in calls.items()
        ]
    return table(["call", "ms"], rows)


@benchmark("A fleet of 350 networks")
def fleet():
    """350 generated `automation` networks, of the thesis's three sizes in turn, are sent to
    `gridwright up` with one `gridwright submit --time-limit 1.2`. The time runs from the start of
    that command until the last job has succeeded. The first 12 networks are then solved again for
    up to 20 s with another seed."""
    from tests.benchmarks.automation import THESIS_SIZES

    sizes = list(THESIS_SIZES.values())
    with tempfile.TemporaryDirectory() as name, Up(Path(name)) as up:
        client = up.client
        folders = [
            generated("automation", sizes[n % 3], n, Path(name) / str(n)) for n in range(350)
        ]
        gridwright.solve("automation", "example:worked-example")  # Compiles the kernels.
        with watching_memory(up.up.process.pid) as peak:
            began = time.perf_counter()
            said = run("submit", "automation", *folders, "--time-limit", 1.2, "--server", up.server)
            jobs = [client.jobs.wait(job_id) for job_id in said.stdout.split()]
            seconds = time.perf_counter() - began
        again = [client.submit("automation", f, time_limit=20, seed=1) for f in folders[:12]]
        shares = [
            100 * job.progress.objective / client.jobs.wait(long.id).progress.objective
            for job, long in zip(jobs, again, strict=False)
        ]
    return table(
        ["measure", "result"],
        [
            ("jobs that succeeded", sum(job.state == "succeeded" for job in jobs)),
            ("time for all", f"{seconds:.0f} s"),
            ("largest process", f"{peak[0]:.0f} MB"),
            ("share of the 20 s result, least of 12", f"{min(shares):.3f}%"),
            ("share of the 20 s result, mean of 12", f"{statistics.mean(shares):.3f}%"),
        ],
    )


@benchmark("150,000 customers through the services")
def large_instance():
    """A generated `inspection` city, from its CSV tables to the written plan, with
    `gridwright solve --server --time-limit 20 --no-report`."""
    with tempfile.TemporaryDirectory() as name, Up(Path(name)) as up:
        city = generated("inspection", {"customers": 150_000}, 0, Path(name) / "city")
        gridwright.solve("inspection", "example:tiny-12")  # Compiles the kernels.
        options = ["--server", up.server, "--time-limit", 20, "--no-report", "--out", city / "out"]
        with watching_memory(up.up.process.pid) as peak:
            seconds = timed(lambda: run("solve", "inspection", city, *options))
        result = read_json(city / "out" / "result.json")
    return table(
        ["search (s)", "all told (s)", "gap to the bound", "largest service process (MB)"],
        [
            (
                f"{result['solve_seconds']:.1f}",
                f"{seconds:.1f}",
                f"{result['gap']:.2%}",
                f"{peak[0]:.0f}",
            )
        ],
    )
