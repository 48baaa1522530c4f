from pathlib import Path

import pytest

RELEASES = sorted((Path(__file__).parent / "data").iterdir())


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """The folder of what one release offered and stored."""
    return request.param
