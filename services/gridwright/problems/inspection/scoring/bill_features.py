"""Features from what a bill says beside its kWh: its length, its meter and further columns."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import TypedDict

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.scoring.bills import METER
from gridwright.problems.inspection.scoring.history import History
from gridwright.tables import InputError

_MAX_COMMON, _MIN_COMMON_SHARE = 12, 0.002
_NUMBER = re.compile(r"-?\d+(?:\.\d+|,(?!\d{3}$)\d+)?", re.ASCII)


class BillColumn(TypedDict):
    is_numeric: bool
    common: list[str]
    """The values that get a share of their own. Numbers do too, since they are often codes."""


BillColumns = Mapping[str, BillColumn]


def bill_columns_of(history: History, inspections: Ints) -> BillColumns:
    """What the bills before these inspections show of each column."""
    bills = history.bills
    found = {}
    seen = bills.before(history.inspected[inspections], history.months[inspections])[1]
    rows = bills.row[seen].tolist()
    for name, texts in bills.columns.items():
        counts = Counter(filter(None, (texts[row] for row in rows)))
        ranked = sorted(counts, key=lambda text: (-counts[text], text))[:_MAX_COMMON]
        is_id = name == METER and not all(map(str.isdigit, counts))
        read = history.tables["consumption"].as_numbers
        found[name] = BillColumn(
            is_numeric=not is_id and read(list(counts), name) is not None,
            common=[text for text in ranked if counts[text] >= _MIN_COMMON_SHARE * len(rows)],
        )
    return found


class BillFeatures:
    """Encodes the columns once, and then describes any customers as of any months."""

    def __init__(self, history: History, columns: BillColumns) -> None:
        self._bills = history.bills
        self._columns = columns
        if absent := sorted(columns.keys() - self._bills.columns.keys()):
            raise InputError(f"consumption: the model needs the columns {', '.join(absent)}")
        self._codes: dict[str, Ints] = {}
        self._numbers: dict[str, Floats] = {}
        for name, column in columns.items():
            texts = self._bills.columns[name]
            known = list(dict.fromkeys([*column["common"], *filter(None, texts)]))
            code_of = {text: code for code, text in enumerate(known)}
            self._codes[name] = np.array([code_of.get(text, -1) for text in texts], np.int64)
            if column["is_numeric"]:
                self._numbers[name] = numbers_of(history, "consumption", name, known)

    def __call__(self, customers: Ints, months: Ints) -> dict[str, Floats]:
        bills = self._bills
        size = len(customers)
        place, bill = bills.before(customers, months)
        found = {
            "bills": np.bincount(place, minlength=size).astype(np.float64),
            "months_per_bill": _mean(place, bills.length[bill], size),
            "months_since_bill": months - _latest(place, bills.month[bill], size),
        }
        for name in self._columns:
            code = self._codes[name][bills.row[bill]]
            described = self._describe(name, place[code >= 0], code[code >= 0], size)
            found |= {f"{name}: {what}": values for what, values in described.items()}
        return found

    def _describe(self, name: str, place: Ints, code: Ints, size: int) -> dict[str, Floats]:
        common = self._columns[name]["common"]
        stride = int(code.max(initial=0)) + 1
        is_change = (place[1:] == place[:-1]) & (code[1:] != code[:-1])
        distinct = np.bincount(np.unique(place * stride + code) // stride, minlength=size)
        found = {
            "distinct values": distinct.astype(np.float64),
            "changes": np.bincount(place[1:][is_change], minlength=size).astype(np.float64),
        }
        if name in self._numbers:
            numbers = self._numbers[name][code]
            found |= {"latest": _latest(place, numbers, size), "mean": _mean(place, numbers, size)}
        for index, text in enumerate(common):
            found[f"share of {text!r}"] = _mean(place, code == index, size)
            found[f"latest is {text!r}"] = _latest(place, code == index, size)
        return found


def numbers_of(history: History, table: str, column: str, texts: list[str]) -> Floats:
    """The texts of a column of numbers, with NaN for a blank and for any other text."""
    numbers = history.tables[table].as_numbers(texts, column)
    if numbers is None:  # Text among the numbers: only those that can be read in one way count.
        numbers = [plain_number(text) for text in texts]
    return np.array(numbers, dtype=np.float64)


def plain_number(text: str) -> float | None:
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def _mean(place: Ints, values: np.ndarray, size: int) -> Floats:
    count = np.bincount(place, minlength=size)
    return np.asarray(np.bincount(place, values, size) / np.where(count, count, np.nan))


def _latest(place: Ints, values: np.ndarray, size: int) -> Floats:
    """`place` is sorted, and its bills are in the order of their dates."""
    latest, is_last = np.full(size, np.nan), np.diff(place, append=size) != 0
    latest[place[is_last]] = values[is_last]
    return latest
