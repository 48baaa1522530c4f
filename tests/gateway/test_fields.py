"""Numbers as they are typed into the console's forms."""

import pytest

from gridwright.gateway.console.fields import number
from gridwright.tables import InputError


@pytest.mark.parametrize("text", ["10,5", "10,50", "10.5"])
def test_a_number_with_one_reading_needs_no_chosen_mark(text):
    assert number(text, float, "Time limit", None) == 10.5


@pytest.mark.parametrize(("text", "mark"), [("1,500", None), ("1.500", "comma"), ("1,5", "point")])
def test_a_number_in_doubt_is_refused(text, mark):
    with pytest.raises(InputError, match="Time limit"):
        number(text, float, "Time limit", mark)
