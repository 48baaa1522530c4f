"""Features from what a bill says beside its kWh: its length, its meter and further columns."""

from collections.abc import Mapping
from typing import NotRequired, TypedDict

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.scoring.bills import METER
from gridwright.problems.inspection.scoring.history import History
from gridwright.problems.inspection.scoring.texts import are_dates, months_of, numbers_of
from gridwright.tables import InputError

_MAX_COMMON, _MIN_COMMON_SHARE = 12, 0.002


class BillColumn(TypedDict):
    is_numeric: bool
    common: list[str]
    """The values that get a share of their own. Numbers do too, since they are often codes."""
    is_date: NotRequired[bool]


BillColumns = Mapping[str, BillColumn]


def bill_columns_of(history: History, inspections: Ints) -> BillColumns:
    """What the bills before these inspections show of each column."""
    bills = history.bills
    found = {}
    seen = bills.before(history.inspected[inspections], history.months[inspections])[1]
    rows = bills.row[seen]
    for name, (cells, codes) in bills.columns.items():
        tally = np.bincount(codes[rows], minlength=len(cells)).tolist()
        counts = {text: count for text, count in zip(cells, tally, strict=True) if text and count}
        if name != METER and are_dates(list(counts)):
            found[name] = BillColumn(is_numeric=False, common=[], is_date=True)
            continue
        common = [text for text, count in counts.items() if count >= _MIN_COMMON_SHARE * len(rows)]
        is_id = name == METER and not all(map(str.isdigit, counts))
        read = history.tables["consumption"].as_numbers
        found[name] = BillColumn(
            is_numeric=not is_id and read(list(counts), name) is not None,
            common=sorted(common, key=lambda text: (-counts[text], text))[:_MAX_COMMON],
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
            cells = self._bills.columns[name].cells
            known = list(dict.fromkeys([*column["common"], *filter(None, cells)]))
            code_of = {text: code for code, text in enumerate(known)}
            self._codes[name] = np.array([code_of.get(text, -1) for text in cells], np.int64)
            if column["is_numeric"] or column.get("is_date"):
                read = numbers_of if column["is_numeric"] else months_of
                self._numbers[name] = read(history, "consumption", name, known)

    def __call__(self, customers: Ints, months: Ints) -> dict[str, Floats]:
        bills = self._bills
        size = len(customers)
        place, bill = bills.before(customers, months)
        kwh, rows = bills.kwh[bill], bills.row[bill]
        every = _Groups(place, size)
        is_read = ~np.isnan(kwh)
        found = {
            "bills": every.count.astype(np.float64),
            "months_per_bill": every.mean(bills.length[bill]),
            "months_since_bill": months - every.latest(bills.month[bill]),
        }
        described = _Groups(place[is_read], size).summary(kwh[is_read])
        found |= {f"kwh on a bill: {what}": values for what, values in described.items()}
        for name, column in self._columns.items():
            code = self._codes[name][bills.columns[name].codes[rows]]
            groups = every if code.min(initial=0) >= 0 else _Groups(place[code >= 0], size)
            code = code[code >= 0]
            if column.get("is_date"):
                described = {"age in months": months - groups.latest(self._numbers[name][code])}
            else:
                described = self._describe(name, groups, code)
            found |= {f"{name}: {what}": values for what, values in described.items()}
        return found

    def _describe(self, name: str, groups: "_Groups", code: Ints) -> dict[str, Floats]:
        common = self._columns[name]["common"]
        place, size = groups.place, len(groups.count)
        stride = int(code.max(initial=0)) + 1
        is_new = (np.diff(place, prepend=-1) != 0) | (np.diff(code, prepend=-1) != 0)
        pairs = np.sort(place[is_new] * stride + code[is_new])
        distinct = np.bincount(pairs[np.diff(pairs, prepend=-1) != 0] // stride, minlength=size)
        runs = np.bincount(place[is_new], minlength=size)
        found = {
            "distinct values": distinct.astype(np.float64),
            "changes": np.maximum(runs - 1, 0).astype(np.float64),
        }
        if name in self._numbers:
            numbers = self._numbers[name][code]
            found |= {"latest": groups.latest(numbers), **groups.summary(numbers)}
        width = len(common) + 1
        counts = np.bincount(place * width + np.minimum(code, width - 1), minlength=size * width)
        latest = groups.latest(code)
        for index, text in enumerate(common):
            found[f"share of {text!r}"] = counts[index::width] / groups.divisor
            found[f"latest is {text!r}"] = np.where(np.isnan(latest), np.nan, latest == index)
        return found


class _Groups:
    """Bills by their `place`, which is sorted. A place's bills are in the order of their dates."""

    def __init__(self, place: Ints, size: int) -> None:
        self.place = place
        self.count = np.bincount(place, minlength=size)
        self.divisor = np.where(self.count, self.count, np.nan)
        self._ends = np.cumsum(self.count)[self.count > 0]

    def mean(self, values: np.ndarray) -> Floats:
        return np.asarray(np.bincount(self.place, values, len(self.count)) / self.divisor)

    def latest(self, values: np.ndarray) -> Floats:
        return self._by_place(values[self._ends - 1])

    def summary(self, values: Floats) -> dict[str, Floats]:
        starts = self._ends - self.count[self.count > 0]
        mean = self.mean(values)
        return {
            "mean": mean,
            "spread": np.sqrt(self.mean((values - mean[self.place]) ** 2)),
            "lowest": self._by_place(np.fmin.reduceat(values, starts)),
            "highest": self._by_place(np.fmax.reduceat(values, starts)),
        }

    def _by_place(self, values: np.ndarray) -> Floats:
        found = np.full(len(self.count), np.nan)
        found[self.count > 0] = values
        return found
