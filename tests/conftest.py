import shutil

import pytest

from tests.support.puppet import write_puppet
from tests.support.services import Up, install

# Their tests start processes and wait for them. They go first, so that short files end the run.
LONG_FOLDERS = ("compatibility", "docs", "gateway", "report", "services")
# Without these, Chromium calls its maker's hosts.
QUIET_CHROMIUM = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def pytest_collection_modifyitems(items):
    """Give all tests of the shared stack to one worker, so that it starts and warms up once.

    The other tests go to the workers file by file.
    """
    items.sort(key=lambda item: item.path.parent.name not in LONG_FOLDERS)
    for item in items:
        group = "stack" if "stack" in item.fixturenames else item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(scope="session")
def puppet_file(tmp_path_factory):
    return write_puppet(tmp_path_factory.mktemp("puppet"))


@pytest.fixture(scope="session")
def stack(tmp_path_factory, puppet_file):
    """`gridwright up` with the puppet active, shared by the tests that do it no harm."""
    with Up(tmp_path_factory.mktemp("stack"), "--slots", 2, "--memory-mb", 1000) as up:
        install(up.client, puppet_file)
        yield up


@pytest.fixture(scope="module")
def browser():
    """For one module only: while Playwright runs, `asyncio.run` cannot."""
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET_CHROMIUM)
