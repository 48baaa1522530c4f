"""What is imported once, before the helper processes are forked, so that they start at once."""

import gridwright.gateway.app  # noqa: F401
from gridwright import problems, report

report.preload()
for _name in problems.NAMES:
    problems.get(_name)
