"""Runs algorithms side by side on the same instances and seeds, and says which is better."""

from gridwright.compare.comparison import Comparison, Duel, PairedComparison, Trial
from gridwright.compare.running import compare

__all__ = ["Comparison", "Duel", "PairedComparison", "Trial", "compare"]
