"""An instance's decisions, in the one form that pins, comparisons and exports work on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.changes.keys import key_text

__all__ = ["Choices", "Decisions", "key_text"]


@dataclass(frozen=True, eq=False)
class Decisions:
    """All that a plan may choose, by column, with one entry for each decision."""

    keys: Mapping[str, Sequence[str]]
    """Each key column's texts. A text is empty where the column does not apply."""
    names: Sequence[str]
    """What a planner calls each decision."""
    max_amount: Floats
    """The most that the instance allows, apart from pins. It may be infinite."""
    period: str = ""
    """The key column of the year or stage, if there is one."""

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def periods(self) -> list[str]:
        """The years or stages in which there are decisions."""
        return list(dict.fromkeys(filter(None, self.keys.get(self.period, ()))))

    def key(self, index: int) -> dict[str, str]:
        """One decision's key, without the columns that do not apply to it."""
        return {column: texts[index] for column, texts in self.keys.items() if texts[index]}

    def matching(self, key: Mapping[str, str]) -> Ints:
        """The decisions that agree with a key. A column that it leaves out matches all."""
        found = sorted((self._index[c].get(text, set()) for c, text in key.items()), key=len)
        members = set.intersection(*found) if found else range(len(self))
        return np.array(sorted(members), dtype=np.int64)

    @cached_property
    def _index(self) -> dict[str, dict[str, set[int]]]:
        index: dict[str, dict[str, set[int]]] = {column: {} for column in self.keys}
        for column, texts in self.keys.items():
            for place, text in enumerate(texts):
                index[column].setdefault(text, set()).add(place)
        return index


@dataclass(frozen=True, eq=False)
class Choices:
    """What one plan makes of each decision, in the order of `Decisions`."""

    amount: Floats
    cost: Floats
    """Of the whole amount, in the problem's currency, not discounted."""
    returns: Floats
    """What the amount brings in. NaN where that cannot be told apart from other decisions."""
