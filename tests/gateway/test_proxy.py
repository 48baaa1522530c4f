"""Behind a real nginx that has TLS, a path prefix and a login of its own."""

import re
import shutil
import signal
import socket
import ssl
import time
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import parse_qs, urljoin, urlsplit

import httpx
import pytest
import trustme

from gridwright.gateway import console
from gridwright.gateway.public_url import PublicUrl
from gridwright.stack.probes import claim_ports
from gridwright.tables import InputError
from tests.gateway.support import TOKENS, Replica
from tests.support.commands import until
from tests.support.services import Process

SITE = Path(__file__).parents[2] / "deploy/nginx/gridwright.conf"
PREFIX = "/tools/gridwright"
PROXY_LOGIN = ("pat", "the-password-of-the-proxy")
FORM_FIELDS = re.compile(r'name="(csrf|once)" value="([^"]*)"')


def start_nginx(folder, port, gateway_port):
    """The configuration that we ship, moved to loopback. Returns it with a context to trust it."""
    authority = trustme.CA()
    issued = authority.issue_cert("localhost")
    issued.cert_chain_pems[0].write_to_path(folder / "tls.crt")
    issued.private_key_pem.write_to_path(folder / "tls.key")
    authority.configure_trust(trusting := ssl.create_default_context())
    (folder / "users").write_text("{}:{{PLAIN}}{}\n".format(*PROXY_LOGIN))
    site = SITE.read_text()
    for shipped, here in {
        "127.0.0.1:7409": f"127.0.0.1:{gateway_port}",
        "listen 443": f"listen 127.0.0.1:{port}",
        "/etc/gridwright": str(folder),
        "location /gridwright/": f"location {PREFIX}/",
    }.items():
        assert shipped in site
        site = site.replace(shipped, here)
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}}\n"
        f"http {{ access_log off; auth_basic staff; auth_basic_user_file {folder}/users;\n"
        + "".join(f"{kind}_temp_path {folder}/{kind};\n" for kind in kinds)
        + f"{site}}}\n"
    )
    nginx = Process(["nginx", "-e", "stderr", "-c", folder / "nginx.conf"], folder / "nginx.log")

    def listens():
        assert nginx.process.poll() is None, nginx.log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    until(listens)
    return nginx, trusting


@pytest.fixture(scope="module")
def proxied(stack, tmp_path_factory):
    """A gateway with tokens, whose `public` is its address at nginx."""
    if not shutil.which("nginx"):
        pytest.skip("nginx is not on PATH")
    folder, (port,) = tmp_path_factory.mktemp("proxy"), claim_ports(0, 1)
    (folder / "tokens").write_text("".join(f"a-{r} {r} {t}\n" for r, t in TOKENS.items()))
    public = f"https://localhost:{port}{PREFIX}"
    options = ["--public-url", f"{public}/", "--tokens-file", folder / "tokens"]
    with Replica(folder, stack.server, *options) as gateway:
        nginx, gateway.trusting = start_nginx(folder, port, gateway.port)
        gateway.public, gateway.origin = public, f"https://localhost:{port}"
        yield gateway
        nginx.stop(signal.SIGTERM)


@pytest.fixture
def visitor(proxied):
    """As a browser that has passed the proxy's login."""
    with httpx.Client(
        base_url=proxied.public,
        auth=PROXY_LOGIN,
        headers={"Origin": proxied.origin},
        verify=proxied.trusting,
        trust_env=False,
        timeout=120,
    ) as client:
        yield client


@pytest.fixture
def planner(visitor):
    assert visitor.post("/login", data={"token": TOKENS["planner"]}).status_code == 303
    return visitor


def press(client, path, **fields):
    """Send a form, and return the path that it leads to."""
    response = client.post(path, data=dict(FORM_FIELDS.findall(client.get("/new").text)) | fields)
    assert response.status_code == 303, response.text
    assert response.headers["location"].startswith(f"{PREFIX}/")
    return response.headers["location"].removeprefix(PREFIX)


class Links(HTMLParser):
    """Every attribute of a page that holds a path, whatever its name, and those to follow."""

    def __init__(self, page):
        super().__init__()
        self.paths, self.to_follow = [], []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        for name, value in attributes:
            if name in ("href", "src") and not value.startswith(("data:", "#")):
                self.to_follow.append(value)
            if name in ("action", "formaction") or (name != "value" and (value or "")[:1] == "/"):
                self.paths += [] if value.startswith("#") else [value]


def route_of(path):
    pages = [page.path for page in console.PAGES if page.method == "GET"]
    return next((p for p in pages if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", p), path)), path)


def test_every_link_of_the_console_has_the_prefix(proxied, planner):
    settings = press(planner, "/new", problem="expansion", example="five-bus-ac")
    instance = parse_qs(urlsplit(settings).query)["instance"][0]
    name = '<a href="/text">'
    run = press(planner, "/runs", instance=instance, name=name)
    until(lambda: planner.get(f"/v1/jobs/{run.split('/')[-1]}?wait=60").json()["ended_at"])
    fields = {"target": "buses.load_mw", "how": "*", "values": "0.9; 1", "time_limit": "5"}
    sweep = press(planner, f"{run}/sweep", **fields)
    busy = planner.get(sweep).text
    until(lambda: 'data-phase="busy"' not in planner.get(sweep).text)
    assert "&lt;a href=&#34;/text&#34;&gt;" in planner.get(run).text

    # One address of each kind is enough, and this test's own come first.
    waiting = [proxied.public + path for path in (run, sweep, "/", "/login")]
    seen, pages = set(), [busy, planner.get("/nowhere", headers={"Accept": "text/html"}).text]
    for url in waiting:
        assert url.startswith(f"{proxied.public}/")
        parts = urlsplit(url)
        route, query = route_of(parts.path.removeprefix(PREFIX)), parse_qs(parts.query)
        kind = (re.sub(r"[0-9a-f]{22}", "", route), *query, *query.get("tab", ()))
        if kind in seen:
            continue
        seen.add(kind)
        response = planner.get(url)
        assert response.status_code == 200, url
        if response.headers["content-type"].startswith("text/html"):
            pages.append(response.text)
            waiting += [urljoin(url, link) for link in Links(response.text).to_follow]
        if url == waiting[1]:
            point = next(link for link in waiting[::-1] if re.search(r"/runs/\w+$", link))
            waiting.append(f"{proxied.public}/compare?run={run[-22:]}&run={point[-22:]}")
    paths = {path for page in pages for path in Links(page).paths}
    assert [path for path in paths if not path.startswith(f"{PREFIX}/")] == []
    assert {page.path for page in console.PAGES if page.method == "GET"} <= {k[0] for k in seen}


def test_a_login_is_secure_and_outranks_that_of_the_proxy(proxied, visitor):
    asked = visitor.get("/algorithms?a=b")
    assert asked.status_code == 401
    next_path = re.search(r'name="next" value="([^"]*)"', asked.text)[1]
    response = visitor.post("/login", data={"token": TOKENS["planner"], "next": next_path})
    assert response.headers["location"] == f"{PREFIX}/algorithms?a=b"
    for cookie in (response.headers["set-cookie"], asked.headers["set-cookie"]):
        assert {"secure", "samesite=lax", f"path={PREFIX}"} <= set(cookie.lower().split("; "))
    assert "Sign out" in visitor.get("/algorithms").text
    assert press(visitor, "/logout") == "/login"
    assert visitor.get("/").status_code == 401


def test_the_api_names_its_public_address(proxied, planner):
    added = planner.post("/v1/instances?problem=expansion&example=garver")
    assert planner.get(proxied.origin + added.headers["location"]).status_code == 200
    assert planner.get("/openapi.json").json()["servers"] == [{"url": proxied.public}]


def test_only_the_public_origin_may_use_a_login(proxied, planner):
    path = "/v1/instances?problem=expansion&example=garver"
    for origin in ("https://localhost", "http://localhost", proxied.origin.replace("s:", ":")):
        assert planner.post(path, headers={"Origin": origin}).status_code == 403
    del planner.headers["Origin"]
    assert "cookie alone" in planner.post(path).text


def test_a_program_needs_no_cookie_and_the_prefix_may_be_taken_off(proxied):
    with httpx.Client(base_url=proxied.url, auth=("", TOKENS["reader"]), trust_env=False) as direct:
        for path in ("/v1/jobs", f"{PREFIX}/v1/jobs", PREFIX):
            assert direct.get(path).status_code == 200
        assert direct.get(f"{PREFIX}x").status_code == 404


def test_a_usual_port_is_the_same_origin_as_none(http):
    headers = {"Host": "localhost:443", "Origin": "https://localhost"}
    assert http.post("/v1/jobs", headers=headers, json={}).status_code == 400
    assert http.post("/v1/jobs", headers=headers | {"Host": "localhost:80"}).status_code == 403


@pytest.mark.slow
def test_an_idle_connection_outlasts_five_seconds(proxied):
    request = b"GET /login HTTP/1.1\r\nHost: localhost\r\n\r\n"
    with socket.create_connection(("127.0.0.1", proxied.port), 60) as connection:
        for pause in (6, 0):
            connection.sendall(request.replace(b"GET", b"HEAD"))
            assert connection.recv(2**16).startswith(b"HTTP/1.1 200")
            time.sleep(pause)


@pytest.mark.slow
def test_a_browser_signs_in_and_follows_a_link_from_another_site(proxied, browser):
    login = dict(zip(("username", "password"), PROXY_LOGIN, strict=True))
    context = browser.new_context(ignore_https_errors=True, http_credentials=login)
    form = context.new_page()
    form.goto(f"{proxied.public}/new")
    form.get_by_label("Token").fill(TOKENS["planner"])
    form.keyboard.press("Enter")
    form.get_by_role("button", name="Check and continue").wait_for()
    mail = context.new_page()
    mail.goto(f'data:text/html,<a href="{proxied.public}/algorithms">Look</a>')
    mail.get_by_role("link").click()
    mail.get_by_role("button", name="Sign out").wait_for()
    form.get_by_role("button", name="Sign out").click()  # Its CSRF token still holds.
    form.get_by_label("Token").wait_for()


@pytest.mark.parametrize(
    "text",
    ["plans.test", "ftp://a", "https://a/b?c", "https://u:p@a", "https://a/..", "http://a//b"],
)
def test_a_public_url_must_be_plain(text):
    with pytest.raises(InputError, match="--public-url"):
        PublicUrl.parse(text)


def test_a_public_url_keeps_the_case_of_its_path_only():
    url = PublicUrl.parse("HTTPS://Plans.Test:443/Grid/")
    assert (url.origin, url.prefix) == ("https://plans.test", "/Grid")
