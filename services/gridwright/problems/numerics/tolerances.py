"""The tolerances of floating-point arithmetic that several modules share.

A tolerance with a unit, or with one user, stands beside the code that needs it.
"""

ROUNDING_SHARE = 1e-12
"""The share by which two ways of summing the same numbers may differ."""
NOISE_SHARE = 1e-9
"""A difference below this share of a value may be rounding, after many steps of arithmetic."""
NEAR_WHOLE = 1e-9
"""A product or quotient this near a whole number stands for it, as 0.07 * 100 does for 7."""
INTEGRALITY = 1e-6
"""A solver's value this near a whole number stands for it."""
MIN_DIVISOR = 1e-12
"""Stands in for 0 in a divisor whose usual size is near 1, so that the quotient stays finite."""
TINY = 1e-300
"""Above 0, yet below any real amount: for values whose unit and size are the user's choice."""
MIN_SECONDS = 1e-9
"""Stands in for a duration of 0 in a divisor."""
