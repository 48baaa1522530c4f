import pytest

from tests.gateway.support import Http, Replica


@pytest.fixture(scope="session")
def http(stack, tmp_path_factory):
    """A client of a gateway to the shared stack, which has no tokens."""
    with Replica(tmp_path_factory.mktemp("gateway"), stack.server) as one, Http(one.url) as client:
        yield client
