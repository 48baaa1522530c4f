import pytest

from tests.support.puppet import write_puppet
from tests.support.services import Up, install


@pytest.fixture(scope="session")
def puppet_file(tmp_path_factory):
    return write_puppet(tmp_path_factory.mktemp("puppet"))


@pytest.fixture(scope="session")
def stack(tmp_path_factory, puppet_file):
    """`gridwright up` with the puppet active, shared by the tests that do it no harm."""
    with Up(tmp_path_factory.mktemp("stack"), "--slots", 2, "--memory-mb", 1000) as up:
        install(up.client, puppet_file)
        yield up
