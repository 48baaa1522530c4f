"""The parts of `auto` and `exact`."""
