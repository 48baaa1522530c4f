"""A clean instance, disturbed in one place, reads as the clean one or the place is named.

Each disturbance changes the tables and returns the words that must name its place. It returns None
where the instance gives it nothing to work on.
"""

import copy
import random
import unicodedata

import pytest

from gridwright import InputError, problems
from gridwright.problems.loading import load
from gridwright.tables.schema import schema_of
from tests.tables.forms import as_xlsx, tables_of, text_form

ROUNDS = 3


class Instance:
    def __init__(self, name, rng):
        self.problem, self.rng = problems.get(name), rng
        self.schema = schema_of(self.problem.instance_message)
        self.tables = tables_of(self.problem.example(rng.choice(EXAMPLES[name])))
        self.tables.setdefault("settings", [["key", "value"]])
        self.clean = copy.deepcopy(self.tables)

    def table(self):
        name = self.rng.choice(sorted(set(self.tables) - {"settings"}))
        return name, self.tables[name]

    def column(self, fits):
        """A table's name, its rows, and the position of a filled column that fits."""
        found = [
            (name, rows, position)
            for name, rows in sorted(self.tables.items())
            if name != "settings"
            for position, heading in enumerate(rows[0])
            if any(cells := [row[position] for row in rows[1:]])
            and fits(self.schema.tables[name].columns[heading], cells)
        ]
        return self.rng.choice(found) if found else None

    def set_in_both(self, key, value):
        for tables in (self.tables, self.clean):
            tables["settings"] = [r for r in tables["settings"] if r[0] != key] + [[key, value]]


EXAMPLES = {
    "expansion": ["garver", "three-bus"],
    "automation": ["thesis-17", "worked-example"],
    "inspection": ["tiny-12", "tiny-12-options"],
    "portfolio": ["illustrative", "by-hand"],
    "quality": ["tiny"],
}


def is_number(column, cells):
    return column.type in (int, float)


def renamed_table(instance):
    name, _ = instance.table()
    new = instance.rng.choice([f"{name} 2027", f"{name} - Copia", "Planilha1", name[:-1]])
    instance.tables[new] = instance.tables.pop(name)
    return [new]


def translated_settings(instance):
    name = instance.rng.choice(["Parâmetros", "Configuración", "Impostazioni", "Instellingen"])
    rows = instance.tables.pop("settings")
    instance.tables[name] = [instance.rng.choice([["key", "value"], ["Chave", "Valor"]]), *rows[1:]]
    return [name] if rows[1:] else None


def header_sorted_down(instance):
    name, rows = instance.table()
    rows.insert(instance.rng.randrange(1, len(rows)), rows.pop(0))
    return [name] if len(rows[0]) > 1 else None


def cell_split_at_a_comma(instance):
    name, rows, position = instance.column(is_number)
    row = instance.rng.choice([row for row in rows[1:] if row[position]])
    row[position : position + 1] = ["1", "150"]
    return [name, f"row {rows.index(row) + 1}"]


def row_of_totals(instance):
    name, rows = instance.table()
    label = instance.rng.choice(["Total geral", "Subtotaal", "TOTALE", "Suma", "Norte Total"])
    place = instance.rng.randrange(1, len(rows) + 1)
    rows.insert(place, [label, *rows[1][1:]])
    return [name, f"row {place + 1}"]


def unit_in_header(instance):
    name, rows, position = instance.column(is_number)
    *stem, last = rows[0][position].split("_")
    right = f"{' '.join(stem)} [{last.upper()}]" if stem else f"{last} (R$)"
    rows[0][position] = instance.rng.choice([right, f"{' '.join(stem) or last} (x 1000)"])
    return [name, rows[0][position]]


def misspelt_header(instance):
    name, rows, position = instance.column(lambda column, cells: len(column.name) > 4)
    heading = rows[0][position]
    at = instance.rng.randrange(1, len(heading) - 1)
    dropped = heading[:at] + heading[at + 1 :]
    swapped = heading[:at] + heading[at + 1] + heading[at] + heading[at + 2 :]
    rows[0][position] = instance.rng.choice([dropped, swapped])
    return [name, rows[0][position]]


def respelt_label(instance):
    def is_repeated(column, cells):
        return column.type is str and len(set(cells)) < len(cells) and any(map(str.isalpha, cells))

    if not (found := instance.column(is_repeated)):
        return None
    name, rows, position = found
    label = instance.rng.choice([r[position] for r in rows[1:] if r[position].isalpha()])
    row = next(row for row in reversed(rows) if row[position] == label)
    row[position] = instance.rng.choice([label.swapcase(), f"{label[:1]}\u200b{label[1:]}"])
    return [name]


def points_between_thousands(instance):
    def is_large(column, cells):
        whole = all(cell.isdigit() for cell in cells if cell)
        return column.is_money and whole and any(len(cell) > 3 for cell in cells)

    if not (found := instance.column(is_large)):
        return None
    name, rows, position = found
    for row in rows[1:]:
        row[position] = row[position] and f"{int(row[position]):,}".replace(",", ".")
    return [name, rows[0][position]]


def currency_format(instance):
    if not (found := instance.column(lambda column, cells: column.is_money)):
        return None
    name, rows, position = found
    form = instance.rng.choice(["R$ {}", "{} €", "${}", "EUR {}"])
    for row in rows[1:]:
        row[position] = row[position] and form.format(
            row[position] if float(row[position]) else "-"
        )
    return [name, rows[0][position]]


def percent_without_its_sign(instance):
    shares = [name for name, column in instance.schema.settings.items() if column.rule.fraction]
    if not shares:
        return None
    instance.set_in_both(key := instance.rng.choice(shares), "0.07")
    instance.tables["settings"][-1] = [key, "7"]
    return [key]


def formula_noise(instance):
    found = instance.column(lambda column, cells: column.type is int)
    if not found:
        return None
    _, rows, position = found
    for row in rows[1:]:
        row[position] = row[position] and repr(int(row[position]) * (1 + 2**-52))
    return ["no finding is right"]


DISTURBANCES = [
    renamed_table,
    translated_settings,
    header_sorted_down,
    cell_split_at_a_comma,
    row_of_totals,
    unit_in_header,
    misspelt_header,
    respelt_label,
    points_between_thousands,
    currency_format,
    percent_without_its_sign,
    formula_noise,
]
ONLY_IN_TEXT = (cell_split_at_a_comma, points_between_thousands)


def plain(text):
    return unicodedata.normalize("NFKC", str(text)).casefold().replace("_", " ")


@pytest.mark.parametrize("disturb", DISTURBANCES)
def test_there_is_no_third_outcome(tmp_path, disturb):
    tried = set()
    for name in problems.NAMES:
        for seed in range(ROUNDS):
            instance = Instance(name, random.Random(f"{name} {disturb.__name__} {seed}"))
            if (place := disturb(instance)) is None:
                continue
            tried.add(name)
            (clean := tmp_path / f"{name}{seed}clean").mkdir()
            (out := tmp_path / f"{name}{seed}").mkdir()
            expected = load(instance.problem, text_form()(instance.clean, clean))
            as_book = seed == 0 and disturb not in ONLY_IN_TEXT
            try:
                case = load(
                    instance.problem, (as_xlsx if as_book else text_form())(instance.tables, out)
                )
                is_clean, said = case.hash == expected.hash, case.serious_warnings
            except InputError as refusal:
                is_clean, said = False, refusal.findings + refusal.warnings
            words = [word for word in place if not (as_book and word.startswith("row "))]
            is_named = any(all(plain(word) in plain(text) for word in words) for text in said)
            assert is_clean or is_named, (name, seed, place, said)
    assert len(tried) > 1
