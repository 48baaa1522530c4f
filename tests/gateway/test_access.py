"""Who gets in, on a stack with tokens; and what survives a gateway's death."""

import contextlib
import re
import signal
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

import psutil
import pytest
import trustme

from gridwright import __version__
from gridwright.gateway import GatewayConfig, api, console
from gridwright.gateway.sessions import SESSION_COOKIE, SESSION_SECONDS, Sessions
from gridwright.runtime.auth import Role
from gridwright.runtime.config import Security
from gridwright.stack.supervisor import claim_ports
from tests.gateway.support import NO_JOB, TOKENS, Http, Replica
from tests.support.commands import is_running, run, until
from tests.support.services import Up, install, metric

ROUTES = [
    (route.method, re.sub(r"\{.*?\}", NO_JOB, route.path), route.role)
    for route in (*(operation for operation, _ in api.OPERATIONS), *console.PAGES)
]
GET_JOB = "/gridwright.v1.JobService/GetJob"
UNSAFE = [(method, path) for method, path, _ in ROUTES if method != "GET"]


@pytest.fixture(scope="module")
def tokens_file(tmp_path_factory):
    file = tmp_path_factory.mktemp("tokens") / "tokens"
    file.write_text("".join(f"a-{role} {role} {token}\n" for role, token in TOKENS.items()))
    return file


@pytest.fixture(scope="module")
def secured(tmp_path_factory, tokens_file, puppet_file):
    limits = ["--max-upload-mb", 1, "--max-queue", 2, "--slots", 1, "--drain-seconds", 1]
    folder = tmp_path_factory.mktemp("secured")
    with Up(
        folder, "--gateway", "--tokens-file", tokens_file, "--allowed-hosts", "plans.test", *limits
    ) as up:
        install(up.client, puppet_file)
        up.url = up.endpoints["http"]
        yield up


@pytest.fixture
def planner(secured):
    with Http(secured.url, TOKENS["planner"]) as client:
        yield client


@contextlib.contextmanager
def held_job(client, gate):
    """A job that runs until the block ends."""
    parameters = {"steps": "gate", "gate": str(gate)}
    job_id = client.submit(client.store(), algorithm="puppet", parameters=parameters)
    try:
        yield job_id
    finally:
        gate.touch()


def signed_in(url, role):
    client = Http(url)
    assert client.post("/login", data={"token": TOKENS[role]}).status_code == 303
    return client


@pytest.mark.slow
def test_a_newcomer_signs_in_and_solves_an_example(secured, browser):
    page = browser.new_page()
    page.goto(secured.url)
    for token in ("not-a-token", TOKENS["planner"]):
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        page.get_by_text(
            "The token is wrong" if token == "not-a-token" else "No runs yet"
        ).wait_for()
    page.get_by_role("button", name="Solve the example of Transmission expansion").click()
    page.get_by_role("button", name="Stop").click()
    page.get_by_role("link", name="Copy and change").wait_for(timeout=120_000)
    page.get_by_role("button", name="Sign out").click()
    page.get_by_label("Token").wait_for()
    assert page.goto(secured.url).status == 401


def test_every_route_refuses_a_missing_or_wrong_token(secured):
    for token in (None, "wrong-token-0123456789"):
        with Http(secured.url, token) as client:
            for method, path, _ in ROUTES:
                response = client.request(method, path)
                assert response.status_code == 401, path
                assert "Bearer" in response.headers["www-authenticate"]


def test_every_route_that_changes_anything_refuses_a_reader(secured):
    with Http(secured.url, TOKENS["reader"]) as reader:
        for method, path, role in ROUTES:
            response = reader.request(method, path)
            assert method == "GET" or role == Role.PLANNER
            assert ("needs the planner role" in response.text) == (role == Role.PLANNER), path
            assert (response.status_code == 403) == (role == Role.PLANNER), path


def test_a_job_is_submitted_in_its_callers_name(secured, planner):
    with Http(secured.url, auth=("power-query", TOKENS["planner"])) as basic:
        job = basic.solve(planner.store(), algorithm="puppet", settings={"security": "n-1"})
    assert job["submitted_by"] == "a-planner"
    path = f"/v1/jobs/{job['id']}/files/result.json"
    assert planner.get(path).status_code == 200
    for header in ("", "Basic ???", "Basic //8=", "Digest a", "Bearer", b"Bearer \xe9"):
        assert planner.get(path, headers={"Authorization": header}).status_code == 401


def test_the_gateways_own_token_is_never_lent(secured, tmp_path):
    with Replica(tmp_path, secured.server, GRIDWRIGHT_TOKEN=TOKENS["planner"]) as replica:
        assert Http(replica.url).get("/v1/jobs").status_code == 401


@pytest.mark.parametrize("host", ["evil.test", "localhost.evil.test", "127.0.0.1@evil.test", ""])
def test_a_foreign_host_is_refused(planner, host):
    for path in ("/v1/jobs", "/login", "/static/console.js"):
        assert planner.get(path, headers={"Host": host}).status_code == 400


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST:80", "[::1]:7409", "plans.test:443"])
def test_loopback_and_allowed_hosts_get_in(planner, host):
    assert planner.get("/v1/jobs", headers={"Host": host}).status_code == 200


@pytest.mark.parametrize("origin", ["https://evil.test", "null", "http://127.0.0.1:1"])
def test_a_foreign_origin_is_refused_even_with_no_tokens(http, origin):
    for method, path in [*UNSAFE, ("POST", "/login"), ("POST", "/logout")]:
        headers = {"Origin": origin, "Content-Type": "text/plain"}
        response = http.request(method, path, headers=headers, content="{}")
        assert (response.status_code, "Origin" in response.text) == (403, True), path
    preflight = http.options("/v1/jobs", headers={"Origin": origin})
    assert not any(name.startswith("access-control") for name in preflight.headers)


def test_forms_need_their_own_csrf_token(secured):
    ours, theirs = signed_in(secured.url, "planner"), signed_in(secured.url, "planner")
    secrets = ours.form_secrets()
    for path in [page.path for page in console.PAGES if page.method == "POST"] + ["/logout"]:
        for data in ({}, theirs.form_secrets()):
            response = ours.post(path.format(id=NO_JOB), data=data)
            assert (response.status_code, "CSRF" in response.text) == (403, True), path
    assert ours.post(f"/runs/{NO_JOB}/stop", data=secrets).status_code == 404
    assert ours.post(f"/v1/jobs/{NO_JOB}:cancel").status_code == 403


def test_a_login_hides_its_token_and_leads_nowhere_else(secured):
    with Http(secured.url) as client:
        refused = client.post("/login", json={"token": "wrong-token-0123456789"})
        assert (refused.status_code, "www-authenticate" in refused.headers) == (401, True)
        assert client.post("/login", json={"token": TOKENS["reader"]}).status_code == 204
        for target in ("//evil.test", "/\\evil.test", "https://evil.test", "/\t/evil.test"):
            response = client.post("/login", data={"token": TOKENS["reader"], "next": target})
            assert response.headers["location"] == "/"
        cookie = response.headers["set-cookie"]
        assert TOKENS["reader"] not in cookie
        assert {"httponly", "samesite=lax", "max-age=28800"} <= set(cookie.lower().split("; "))
        assert "script-src 'self';" in client.get("/").headers["content-security-policy"]


def test_a_login_that_is_old_or_forged_is_refused(secured, tokens_file):
    def status(age, **config):
        cipher = Sessions(GatewayConfig("", **config))._cipher
        sealed = cipher.encrypt_at_time(TOKENS["reader"].encode(), int(time.time() - age))
        cookies = {SESSION_COOKIE: sealed.decode().rstrip("=")}
        return Http(secured.url, cookies=cookies).get("/v1/jobs").status_code

    assert status(SESSION_SECONDS - 600, security=Security(tokens_file)) == 200
    assert status(SESSION_SECONDS + 1, security=Security(tokens_file)) == 401
    assert status(0, session_key="another-key-0123456789") == 401


@pytest.mark.parametrize("media", ["application/json", "multipart/form-data; boundary=b"])
def test_an_upload_past_the_limit_is_refused_before_it_has_arrived(secured, media):
    start = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a.csv"\r\n\r\n'
    chunk = start + b"x" * 2**20
    for header, sent in (
        (("Content-Length", 2**40), b""),
        (("Transfer-Encoding", "chunked"), b"%x\r\n%s\r\n" % (len(chunk), chunk)),
    ):
        address = secured.url.removeprefix("http://")
        with contextlib.closing(HTTPConnection(address, timeout=60)) as connection:
            connection.putrequest("POST", "/v1/instances?problem=expansion")
            connection.putheader("Authorization", f"Bearer {TOKENS['planner']}")
            connection.putheader("Content-Type", media)
            connection.putheader(*header)
            connection.endheaders(sent)  # The body never ends.
            response = connection.getresponse()
            assert (response.status, b"1 MB" in response.read()) == (413, True)


def test_a_full_queue_is_429(planner, tmp_path):
    with held_job(planner, tmp_path / "gate"), held_job(planner, tmp_path / "gate") as last:
        response = planner.post("/v1/jobs", json={"instance": planner.store()})
        assert (response.status_code, "retry-after" in response.headers) == (429, True)
    planner.wait(last)


@pytest.mark.slow
def test_a_killed_gateway_loses_no_job_and_no_login(secured, tokens_file, tmp_path):
    with Replica(tmp_path, secured.server, "--tokens-file", tokens_file) as first:
        browser = signed_in(first.url, "planner")
        secrets = browser.form_secrets()
        with held_job(Http(first.url, TOKENS["planner"]), tmp_path / "gate") as job_id:
            helpers = psutil.Process(first.process.pid).children(recursive=True)
            first.stop()
            second = Http(secured.url, cookies=browser.cookies)
            assert second.get(f"/v1/jobs/{job_id}").json()["ended_at"] is None
    assert second.wait(job_id)["state"] == "succeeded"
    assert second.post(f"/runs/{job_id}/stop", data=secrets).status_code == 303
    assert helpers
    until(lambda: not any(map(is_running, helpers)))


def test_up_restarts_a_gateway_and_its_helpers_may_die(secured, planner):
    planner.store()
    gateway = psutil.Process(secured.endpoints["http_pid"])
    for helper in gateway.children(recursive=True):
        if helper.ppid() != gateway.pid:
            helper.kill()
    example = "/v1/instances?problem=expansion&example=garver"
    until(lambda: planner.post(example).status_code == 201)
    gateway.kill()
    until(lambda: secured.endpoints["http_pid"] != gateway.pid)
    assert len(secured.endpoints["services"]) == 4

    def answers():
        with contextlib.suppress(Exception):
            return planner.get("/v1/jobs").is_success

    until(answers)


@pytest.fixture
def tls(tmp_path):
    """The options that serve TLS, and a context that trusts their certificate."""
    authority = trustme.CA()
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    certificate.private_key_pem.write_to_path(tmp_path / "key.pem")
    authority.configure_trust(trusting := ssl.create_default_context())
    return ["--tls-cert", tmp_path / "cert.pem", "--tls-key", tmp_path / "key.pem"], trusting


@pytest.mark.slow
def test_up_serves_tls_and_counts_requests(tokens_file, tls, tmp_path):
    options, trusting = tls
    with Up(tmp_path, "--gateway", "--tokens-file", tokens_file, *options) as up:
        client = Http(up.endpoints["http"], TOKENS["reader"], verify=trusting)
        assert up.endpoints["http"].startswith("https://")
        assert "secure" in client.post("/login").headers["set-cookie"].lower().split("; ")
        assert client.get("/v1/jobs").json()["jobs"] == []
        labels = {"method": "GET", "route": "/v1/jobs", "status": "200"}
        assert metric(up.endpoints["http_metrics"], "gridwright_http_requests_total", **labels) == 1
        build = {"name": "gridwright_build_info", "version": __version__}
        assert (metric(up.endpoints["http_metrics"], **build), up.metric(**build)) == (1, 4)
        client.close()  # An idle TLS connection would hold up the drain.


def test_a_gateway_adds_tls_and_tokens_to_open_services(stack, tokens_file, tls, tmp_path):
    options, trusting = tls
    with Replica(tmp_path, stack.server, "--tokens-file", tokens_file, *options) as replica:
        url = replica.url.replace("http:", "https:")
        assert Http(url, verify=trusting).get("/v1/jobs").status_code == 401
        reader = Http(url, TOKENS["reader"], verify=trusting)
        assert reader.get("/v1/jobs").status_code == 200
        assert reader.post("/v1/jobs").status_code == 403
        assert "needs the planner role" in reader.post("/examples").text


@pytest.mark.slow
def test_a_stopping_gateway_answers_those_who_wait(secured, planner, tmp_path):
    with Replica(tmp_path, secured.server) as replica, held_job(planner, tmp_path / "gate") as job:
        client = Http(replica.url, TOKENS["reader"])
        with ThreadPoolExecutor() as threads:
            asked = secured.metric("gridwright_grpc_requests_total", method=GET_JOB)
            waiting = threads.submit(client.get, f"/v1/jobs/{job}?wait=3600")
            until(lambda: secured.metric("gridwright_grpc_requests_total", method=GET_JOB) > asked)
            assert replica.stop(signal.SIGTERM) == 0
            assert waiting.result().json()["id"] == job
    planner.wait(job)


def test_without_the_services_a_gateway_answers_503(tmp_path):
    with (
        Replica(tmp_path, f"127.0.0.1:{claim_ports(0, 1)[0]}", has_services=False) as replica,
        ThreadPoolExecutor() as threads,
    ):
        answer, page, ready = threads.map(Http(replica.url).get, ["/v1/jobs", "/", "/readyz"])
    assert (answer.status_code, page.status_code, ready.status_code) == (503, 503, 503)
    assert "A service is away" in page.text


def test_beyond_loopback_a_gateway_needs_tokens_and_tls():
    done = run("serve", "gateway", "--server", "127.0.0.1:1", "--listen", "0.0.0.0:0", expect=2)
    assert "needs tokens" in done.stderr
