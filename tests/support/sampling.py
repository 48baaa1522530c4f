"""A sample of a test's cases for `make test`, with the rest for `make test-slow`."""

import pytest


def slow(*values):
    """One case of `pytest.mark.parametrize`, marked slow."""
    return pytest.param(*values, marks=pytest.mark.slow)


def sampled(values, quick):
    """The values of one parameter, of which all but the first `quick` are marked slow."""
    return [value if index < quick else slow(value) for index, value in enumerate(values)]
