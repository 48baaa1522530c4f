import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.gateway.support import Http, Replica

# Without these, Chromium calls its maker's hosts.
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def http(stack, tmp_path_factory):
    """A client of a gateway to the shared stack, which has no tokens."""
    with Replica(tmp_path_factory.mktemp("gateway"), stack.server) as one, Http(one.url) as client:
        yield client


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)
