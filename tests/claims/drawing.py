"""Random numbers of the untidy kinds that spreadsheets hold."""

import csv
import random


class Draw(random.Random):
    """A seeded generator, with all the methods of `random.Random`."""

    def chance(self, probability):
        return self.random() < probability

    def rounded(self, value):
        """The value as a sheet shows it, to between 2 and 6 places."""
        return round(value, self.randint(2, 6))

    def untidy(self, low, high, zeros=0.0):
        """A whole number (so that ties are common), or rounded thirds or sevenths, in a range."""
        if self.chance(zeros):
            return 0.0
        parts = self.choice([1, 1, 3, 7])
        value = self.rounded(round(self.uniform(low, high) * parts) / parts)
        return float(min(max(value, low), high))

    def on_limit(self, amount):
        """A limit that the amount meets exactly, after rounding, or give or take a hair."""
        hair = self.choice([-1, 1]) * self.choice([3e-8, 4e-7, 3e-6, 4e-5, 3e-4])
        return max(0.0, self.choice([amount, amount, self.rounded(amount), amount + hair]))

    def no_limit(self):
        """What people type for "unlimited"."""
        return self.choice([999_999.0, 1e9, 1e12, 1e15])

    def limit(self, amounts):
        """A limit on a sum of some of the amounts: mostly on such a sum, at times huge or 0."""
        if self.chance(0.1):
            return self.no_limit()
        total = sum(amount for amount in amounts if self.chance(0.5))
        return self.on_limit(total) if self.chance(0.7) else self.untidy(0, sum(amounts))

    def unit(self):
        """A factor between two units of money or power."""
        return 10.0 ** self.choice([-6, -5, -3, -2, 2, 3, 4, 6, 7, 9])


class TiedDraw(Draw):
    """Numbers often repeat an earlier fraction, rounded anew, so that the two nearly tie."""

    def __init__(self, seed):
        super().__init__(seed)
        self._fractions = []

    def untidy(self, low, high, zeros=0.0):
        if self.chance(zeros):
            return 0.0
        earlier = [value for span, value in self._fractions if span == (low, high)]
        if earlier and self.chance(0.6):
            value = self.choice(earlier)
        else:
            parts = self.choice([3, 7])
            value = round(self.uniform(low, high) * parts) / parts
            self._fractions.append(((low, high), value))
        return float(min(max(self.rounded(value), low), high))


class ClearDraw(Draw):
    """Amounts meet a limit or miss it clearly, so no tolerance decides, in any unit."""

    def rounded(self, value):
        return round(value, 2)

    def on_limit(self, amount):
        return max(0.0, amount + self.choice([0, 0, -1, 1]) * max(0.01, 1e-3 * amount))


def example_tables(problem, name):
    """An example as tables in memory, whose cells are text."""
    tables = {}
    for path in problem.example(name).glob("*.csv"):
        with path.open(encoding="utf-8") as file:
            tables[path.stem] = list(csv.DictReader(file))
    return tables | {"settings": {row["key"]: row["value"] for row in tables["settings"]}}


def scaled(tables, factor, columns):
    """A copy of the tables, with the cells of `columns` (table -> names) times the factor."""

    def row_of(table, row):
        names = columns.get(table, ())
        return {
            k: float(v) * factor if k in names and v not in (None, "") else v
            for k, v in row.items()
        }

    return {
        table: row_of(table, rows) if isinstance(rows, dict) else [row_of(table, r) for r in rows]
        for table, rows in tables.items()
    }
