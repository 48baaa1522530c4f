"""The gateway: a large instance from upload to report, a long list of runs, and faults."""

import os
import re
import signal
import statistics
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx

import gridwright
from gridwright.runtime.contract import SERVICES, SOLVERS
from tests.benchmarks.harness import benchmark, table
from tests.benchmarks.services import copy_job, started, timed
from tests.benchmarks.tools import generated, resident_mb, watching_memory
from tests.support.commands import until
from tests.support.services import Up, metric, play


def connect(up):
    hooks = {"response": [lambda response: response.is_error and response.raise_for_status()]}
    return httpx.Client(
        base_url=up.endpoints["http"], timeout=600, event_hooks=hooks, trust_env=False
    )


def median_ms(action, count=5):
    return f"{1000 * statistics.median(timed(action) for _ in range(count)):,.0f} ms"


@benchmark("150,000 customers")
def large():
    """A generated city goes through `gridwright up` as one workbook, and is solved for 10 s. Each
    time is of a whole HTTP request; those in ms are medians of five. While the report is drawn, the
    list of runs and a page of decisions are asked for in turn, with 50 ms between requests."""
    gridwright.solve("inspection", "example:tiny-12", time_limit=1)  # Compiles the kernels.
    with (
        tempfile.TemporaryDirectory() as name,
        Up(Path(name), "--gateway") as up,
        connect(up) as http,
    ):
        workbook = generated("inspection", {"customers": 150_000}, 0, Path(name) / "city.xlsx")
        files, rows = {"file": ("city.xlsx", workbook.read_bytes())}, []

        def step(label, method, path, **options):
            began = time.perf_counter()
            response = http.request(method, path, **options)
            rows.append((label, f"{time.perf_counter() - began:.1f} s"))
            return response

        with watching_memory(up.endpoints["http_pid"]) as peak:
            upload = f"upload, check and store {workbook.stat().st_size / 2**20:.0f} MB"
            step(upload, "POST", "/v1/instances?problem=inspection&name=city", files=files)
            job = http.post("/v1/jobs", json={"instance": "city", "time_limit": 10}).json()
            job = step("solve and verify", "GET", f"/v1/jobs/{job['id']}?wait=600").json()
            assert job["status"] == "feasible", job
            run = f"/runs/{job['id']}"
            first = step("the run's page, the first time", "GET", run)
            assert re.search(r"1 to 50 of 150,000", first.text)
            rows.append(("its last page", median_ms(lambda: http.get(f"{run}?page=3000"))))
            rows.append(("a search of its decisions", median_ms(lambda: http.get(f"{run}?q=777"))))
            with ThreadPoolExecutor(1) as thread:
                path = f"/v1/jobs/{job['id']}/files/report.html"
                report, waits = thread.submit(step, "the report, the first time", "GET", path), []
                while not report.done():
                    waits.append(timed(lambda: http.get(["/", run][len(waits) % 2])))
                    time.sleep(0.05)
            report.result()
        meanwhile = f"{1000 * statistics.median(waits):.0f} ms, slowest {1000 * max(waits):.0f} ms"
        rows += [
            (f"other requests meanwhile, median of {len(waits)}", meanwhile),
            ("the report again", median_ms(lambda: http.get(path))),
            ("memory of the gateway", f"{resident_mb([up.endpoints['http_pid']]):.0f} MB"),
            ("memory of its largest helper process", f"{peak[0]:.0f} MB"),
        ]
    return table(["step", "result"], rows)


@benchmark("With one process frozen")
def frozen():
    """Each service of `gridwright up` in turn is paused with SIGSTOP. At once, and again when all
    have answered, eight requests are sent side by side: four pages, two lists, an upload and a new
    job. A request that only the frozen service can answer gets 503. None may take over 8 s. Last,
    NATS is paused, and 100 callers ask for the list of jobs. The services' metrics have been read
    once before, as Prometheus would, so the solver services have listed their algorithms."""
    rows = []
    with started(Up, "--gateway") as up, connect(up) as http, ThreadPoolExecutor(100) as threads:
        example = "/v1/instances?problem=expansion&example=garver"
        new_job = {"instance": http.post(example).json()["instance"]["id"], "algorithm": "garver"}
        job = up.client.jobs.wait(http.post("/v1/jobs", json=new_job).json()["id"])
        pages = ["/", "/new", "/algorithms", f"/runs/{job.id}", "/v1/jobs", "/v1/instances"]
        requests = [("GET", path, None) for path in pages]
        requests += [("POST", example, None), ("POST", "/v1/jobs", new_job)]
        http.event_hooks = {}
        for name in SOLVERS:
            until(lambda name=name: metric(up.service(name)["metrics"], "gridwright_plugin_info"))

        def ask(request):
            response = http.request(*request[:2], json=request[2])
            return response.elapsed.total_seconds(), response.status_code

        def while_frozen(name, pid, rounds):
            until(lambda: all(status < 300 for _, status in threads.map(ask, requests)))
            os.kill(pid, signal.SIGSTOP)
            try:
                answers = [answer for batch in rounds for answer in threads.map(ask, batch)]
            finally:
                os.kill(pid, signal.SIGCONT)
            statuses = Counter(status for _, status in answers)
            assert all(status < 300 or status == 503 for status in statuses), statuses
            rows.append((name, len(answers), statuses[503], f"{max(answers)[0]:.1f} s"))
            return max(answers)[0]

        waits = [while_frozen(name, up.service(name)["pid"], [requests] * 2) for name in SERVICES]
        while_frozen("NATS", up.endpoints["nats_pid"], [[("GET", "/v1/jobs", None)] * 100])
    assert max(waits) <= 8, rows
    return table(["frozen", "requests", "answered 503", "longest wait"], rows)


@benchmark("The list of 10,000 runs")
def runs():
    """The records are copies of one finished job. The first request is made once the gateway has
    served its empty list; the other times are medians of five whole HTTP requests."""
    with started(Up, "--gateway") as up, connect(up) as http:
        http.get("/")
        copy_job(up, up.client.jobs.wait(play(up.client, "best")).id, 10_000)
        rows = [("the page Runs, the first time", median_ms(lambda: http.get("/"), 1))]
        paths = {
            "the page Runs": "/",
            "a page from the middle": f"/?after={5000:022x}",
            "every failed run (there is none)": "/?state=failed",
            "`GET /v1/jobs`, 100 jobs": "/v1/jobs",
        }
        rows += [(name, median_ms(lambda p=path: http.get(p))) for name, path in paths.items()]
    return table(["request", "time"], rows)
