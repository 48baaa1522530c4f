"""Claims: whether statuses, bounds and decisions hold on untidy data and in any unit."""

from tests.benchmarks.claims.drawn import automation, expansion, inspection, portfolio, quality
from tests.benchmarks.claims.units import units

__all__ = ["automation", "expansion", "inspection", "portfolio", "quality", "units"]
