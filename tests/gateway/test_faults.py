"""A gateway among callers who stall or leave, helpers that die, and services that are away."""

import contextlib
import gzip
import json
import os
import random
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPResponse

import psutil
import pytest

from gridwright.gateway.arrival import JsonSize
from gridwright.tables.sources.grid import MAX_ROWS
from tests.gateway.support import TOKENS, Http, Replica, tables_of
from tests.support.commands import is_running, until
from tests.support.services import System, metric, play, readyz

ADD = "/v1/instances?problem=expansion"
EXAMPLE = f"{ADD}&example=garver"
GZIP = {"Content-Encoding": "gzip"}


@contextlib.contextmanager
def connected(gateway, sent=b""):
    with socket.create_connection(("127.0.0.1", gateway.port), 60) as connection:
        connection.sendall(sent)
        yield connection


def head(path, length):
    return f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n\r\n".encode()


def answer(connection):
    response = HTTPResponse(connection)
    response.begin()
    return response.status, response.read().decode()


def helpers(gateway):
    children = psutil.Process(gateway.process.pid).children()
    return [helper for child in children for helper in child.children() if is_running(helper)]


def scratch(gateway):
    return list(gateway.log.parent.glob("gridwright-*"))


@pytest.fixture(scope="module")
def gateway(stack, tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    limits = ["--idle-seconds", 2, "--memory-mb", 150, "--max-upload-mb", 32]
    with Replica(folder, stack.server, *limits, TMPDIR=folder) as replica:
        yield replica


@pytest.fixture
def client(gateway):
    with Http(gateway.url) as client:
        yield client


@contextlib.contextmanager
def held_request(gateway):
    """A connection whose request lies with a paused helper, and that helper."""
    with Http(gateway.url) as client:
        until(lambda: client.post(EXAMPLE).status_code == 201)
    (helper,) = helpers(gateway)
    helper.suspend()
    with connected(gateway, head(ADD, 2) + b"{}") as connection:
        until(lambda: len([path for path in scratch(gateway) if path.is_dir()]) == 2)
        yield connection, helper


def test_work_ends_with_its_caller(gateway):
    with held_request(gateway) as (_, helper):
        pass
    assert until(lambda: not is_running(helper) and not scratch(gateway))


def test_a_helper_that_dies_fails_its_own_request_alone(gateway, client):
    with held_request(gateway) as (connection, helper):
        assert client.post(EXAMPLE).status_code == 201
        (other,) = set(helpers(gateway)) - {helper}
        helper.kill()
        assert answer(connection)[0] == 503
    assert is_running(other)
    other.kill()  # While it is idle, which fails nobody.
    until(lambda: not is_running(other))
    with ThreadPoolExecutor() as threads:
        assert [r.status_code for r in threads.map(client.post, [EXAMPLE] * 2)] == [201, 201]


def test_a_helper_has_a_memory_cap(client):
    body = b'{"plan": [%s{}]}' % (b'{"ab":"cd"},' * (MAX_ROWS - 10))
    response = client.post(f"/v1/instances/{client.store()}:evaluate", content=body)
    assert (response.status_code, "150 MB" in response.text) == (413, True)


def test_too_many_rows_are_refused_before_the_rest_has_come(gateway, client):
    sent = head(f"/v1/instances/{client.store()}:evaluate", 2**24) + b'{"plan": ['
    with connected(gateway, sent + b"{}," * MAX_ROWS) as connection:
        status, text = answer(connection)
    assert (status, f"the limit is {MAX_ROWS:,}" in text) == (400, True)


def test_rows_are_counted_alike_wherever_a_text_is_cut():
    draw = random.Random(0)
    for _ in range(300):
        rows = [{"a": "".join(draw.choices('\\"{[,x', k=6))} for _ in range(3)]
        text, size = json.dumps(rows).encode(), JsonSize()
        while text:
            size.add(text[: (cut := draw.randint(1, 5))])
            text = text[cut:]
        assert (size.rows, size.cells) == (4, 2)


def test_silent_connections_are_closed(gateway):
    whole = b"HEAD /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
    with contextlib.ExitStack() as stack:
        silent, halfway, idle, refused, stalled = (
            stack.enter_context(connected(gateway, sent))
            for sent in (b"", whole[:20], whole, head("/nowhere", 9), head(ADD, 9) + b"{")
        )
        assert answer(refused)[0] == 404
        refused.sendall(b"more")
        assert answer(stalled)[0] == 408
        assert idle.recv(2**16).startswith(b"HTTP/1.1 200")
        assert [one.recv(1) for one in (silent, halfway, idle, refused, stalled)] == [b""] * 5


def test_a_gzip_body_is_unpacked_within_the_limit(client):
    text = json.dumps(tables_of("expansion")).encode() + b" " * 2**20
    packed = gzip.compress(text[:99]) + gzip.compress(text[99:])
    assert client.post(ADD, content=packed, headers=GZIP).json()["instance"]["id"] == client.store()
    for body, status in ((packed[:-5], 400), (text, 400), (gzip.compress(b" " * 2**26, 1), 413)):
        assert client.post(ADD, content=body, headers=GZIP).status_code == status
    other = client.post(ADD, content=text, headers={"Content-Encoding": "br"})
    assert (other.status_code, other.headers["accept-encoding"]) == (415, "gzip")


@pytest.mark.parametrize(
    "names",
    [
        "filename=\"=?utf-8?B?csOpc2VhdS5qc29u?=\"; filename*=utf-8''r%C3%A9seau.json",
        'filename="=?utf-8?B?csOpc2VhdS5qc29u?="',
        "filename*=UTF-8''..%2Fr%C3%A9seau.json; filename=other",
        'filename="réseau.json"',
    ],
)
def test_a_files_name_is_read_as_its_sender_meant_it(client, names):
    body = f"--b\r\nContent-Disposition: form-data; name=file; {names}\r\n\r\n{{\r\n--b--\r\n"
    headers = {"Content-Type": 'multipart/form-data; boundary="b"'}
    detail = client.post(ADD, content=body.encode(), headers=headers).json()["detail"]
    assert detail.startswith("réseau.json: it is not valid JSON")


def test_an_example_takes_no_chunked_body(client):
    assert "not both" in client.post(EXAMPLE, content=iter([b"{}"])).text
    assert client.post(EXAMPLE, content=iter([])).status_code == 201


@pytest.mark.parametrize("path", ["/v1/jobs", "/v1/instances", "/v1/events"])
@pytest.mark.parametrize("token", ["zzz", "0a"])
def test_a_page_token_that_no_list_gave_is_refused(client, path, token):
    response = client.get(path, params={"page_token": token})
    assert (response.status_code, "page_token" in response.text) == (400, True)


@pytest.mark.slow
def test_a_killed_gateway_leaves_no_upload(stack, tmp_path):
    with (
        Replica(tmp_path, stack.server, TMPDIR=tmp_path) as first,
        held_request(first) as (_, helper),
        Replica(tmp_path, stack.server, TMPDIR=tmp_path) as second,
    ):
        assert len(scratch(first)) == 4  # The second has left them alone.
        Http(second.url).store()
        first.stop()
        helper.kill()
        assert scratch(first)
        second.stop()  # Its helper tidies up, as would the next gateway to start.
        until(lambda: not scratch(first))
    (tmp_path / f"gridwright-scratch-{'0' * 32}").mkdir()
    with Replica(tmp_path, stack.server, TMPDIR=tmp_path):
        assert not scratch(first)


@pytest.mark.slow
def test_a_stopping_gateway_says_so_first_and_then_drains(stack, tmp_path):
    body = json.dumps(tables_of("expansion")).encode()
    with Replica(tmp_path, stack.server) as replica, Http(replica.url) as client:
        client.store()
        start = head(ADD, len(body)) + body[:9]
        with connected(replica, start) as finished, connected(replica, start) as unfinished:
            assert client.get("/readyz", headers={"Host": "192.0.2.1"}).status_code == 200
            replica.process.send_signal(signal.SIGTERM)
            until(lambda: "draining" in Http(replica.url).get("/readyz").text)
            assert readyz(replica.metrics).startswith("503")
            finished.sendall(body[9:])
            assert answer(finished)[0] == 201
            status, text = answer(unfinished)
        assert (status, json.loads(text)["status"], replica.process.wait()) == (503, 503, 0)


@pytest.mark.slow
def test_while_nats_is_frozen_a_gateway_says_so_and_callers_do_not_queue(tmp_path):
    (tmp_path / "tokens").write_text(f"a-reader reader {TOKENS['reader']}\n")
    with (
        System(tmp_path, services=()) as system,
        ThreadPoolExecutor(100) as threads,
    ):
        service = system.serve("instances", "--tokens-file", tmp_path / "tokens")
        replica = system.enter_context(Replica(tmp_path, service.grpc))  # It knows no token.
        client, anyone = Http(replica.url, TOKENS["reader"]), Http(replica.url)
        assert client.get("/openapi.json").status_code == 200
        with system.nodes[0].paused():
            waiting = [threads.submit(client.get, "/v1/jobs") for _ in range(90)]
            assert client.get("/openapi.json").status_code == 200
            assert not any(caller.done() for caller in waiting)
            assert {caller.result().status_code for caller in waiting} == {503}
            until(lambda: anyone.get("/readyz").status_code == 503)
            assert "no service is ready" in readyz(replica.metrics)
            assert metric(replica.metrics, "gridwright_gateway_ready") == 0
            assert anyone.get("/healthz").status_code == 200
        until(lambda: metric(replica.metrics, "gridwright_gateway_ready") == 1)
        assert client.get("/v1/jobs").status_code == 200


@pytest.mark.slow
def test_a_frozen_service_fails_only_what_needs_it(stack, tmp_path):
    """The gateway is told of the frozen one alone, and its helpers start after the freeze."""
    instances = stack.service("instances")
    job = stack.client.jobs.wait(play(stack.client, "best"))
    with Replica(tmp_path, instances["grpc"]) as replica, Http(replica.url) as client:
        assert client.get("/v1/instances").status_code == 200
        os.kill(instances["pid"], signal.SIGSTOP)
        try:
            for path in ("/", f"/runs/{job.id}", "/readyz"):
                assert client.get(path).status_code == 200, path
            assert client.get("/v1/instances").status_code == 503
        finally:
            os.kill(instances["pid"], signal.SIGCONT)
        until(lambda: client.get("/v1/instances").status_code == 200)
