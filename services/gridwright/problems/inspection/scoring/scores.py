"""Scores the candidates, and makes an inspection instance of them."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gridwright import tables
from gridwright.problems.arrays import Floats
from gridwright.problems.display import Section
from gridwright.problems.inspection.scoring import assessment, present
from gridwright.problems.inspection.scoring.bills import month_text
from gridwright.problems.inspection.scoring.drift import drift
from gridwright.problems.inspection.scoring.history import History
from gridwright.problems.inspection.scoring.model import PAST_FILE, Model, Settings
from gridwright.problems.inspection.scoring.past import EVER
from gridwright.problems.inspection.scoring.reasons import reasons, subject
from gridwright.problems.inspection.scoring.training import split_by_time, train_and_test
from gridwright.tables import Finding, InputError, Rows
from gridwright.tables.findings import IMPORT_NOTES, SETTINGS
from gridwright.tables.notes import notes_table
from gridwright.tables.sources.attachments import file_name
from gridwright.tables.writing.saving import is_ours

_PASSED_ON = ("depots", "travel", "speeds")
_SCORED = ("fraud_probability", "fraud_value", "reasons")
_REPLACED = ("candidate", "expected_return", *_SCORED)
# An optional file of an earlier run must not become part of this instance.
_STALE = ("model/regressor.json", f"model/{PAST_FILE}", f"{IMPORT_NOTES}.csv")
_MAX_LIKELY_AUC = 0.99
_CAUTION = (
    "Past inspections were not picked at random, so these probabilities tend to be too high for "
    "the customer base as a whole. Scoring has been measured on synthetic data only."
)


@dataclass(frozen=True)
class Scores:
    history: History
    model: Model
    chance: Floats
    value: Floats
    result: dict[str, Any]
    sections: list[Section]
    reasons: list[str]

    def files(self) -> dict[str, Rows | str | bytes]:
        """The instance, and the model beside it, by relative path."""
        message = self.history.message
        files: dict[str, Rows | str | bytes] = {"customers.csv": self._customers()}
        for name in _PASSED_ON:
            if getattr(message, name):
                files[f"{name}.csv"] = tables.table_rows(message, name)
        if message.roads:
            rule = self.history.tables.schema.files["roads"]
            files[file_name(rule, message.roads)] = message.roads
        if settings := [(field.name, value) for field, value in message.settings.ListFields()]:
            files["settings.csv"] = Rows(["key", "value"], settings)
        if (notes := notes_table(self.history.tables.findings.warnings)).rows:
            files[f"{IMPORT_NOTES}.csv"] = notes
        return files | {f"model/{name}": data for name, data in self.model.files().items()}

    def write(self, folder: Path, more: Mapping[str, str] | None = None) -> None:
        """Write `files`, and `more` beside them."""
        tables.save(
            {**self.files(), **(more or {})},
            folder,
            inputs=self.history.tables.findings.inputs,
            stale=[*_STALE, *self._passed_on_before(folder)],
        )

    def _passed_on_before(self, folder: Path) -> list[str]:
        """What an earlier run passed on to this folder. A file that the user put there stays."""
        names = [f"{name}.csv" for name in (*_PASSED_ON, SETTINGS)]
        names += self.history.tables.schema.files["roads"].names
        paths = [folder / name for name in names]
        return [path.name for path in paths if path.is_file() and is_ours(path, path.read_bytes())]

    def _customers(self) -> Rows:
        given = tables.table_rows(self.history.message, "customers")
        rows = [given.rows[row] for row in np.flatnonzero(self.history.is_candidate).tolist()]
        kept = [
            index
            for index, name in enumerate(given.header)
            if name not in _REPLACED and any(row[index] is not None for row in rows)
        ]
        values = [None if value != value else value for value in self.value.round(2).tolist()]
        scored = zip(rows, self.chance.round(6).tolist(), values, self.reasons, strict=True)
        return Rows(
            [*(given.header[index] for index in kept), *_SCORED],
            [[*(row[index] for index in kept), *own] for row, *own in scored],
        )


def score(
    history: History, settings: Settings, seed: int = 0, model: Model | None = None
) -> Scores:
    """Train on the history, unless a model is given, and score its candidates as of the present."""
    candidates = np.flatnonzero(history.is_candidate)
    if not len(candidates):
        raise InputError("customers: no customer is a candidate, so there is nothing to score")
    as_of = present.date_of(settings.as_of) if settings.as_of else None
    history = present.until(history, as_of)
    bills, findings = history.bills, history.tables.findings
    result: dict[str, Any] = {"problem": "inspection", "candidates": len(candidates), "metrics": {}}
    sections = [Section("Read with care", [_CAUTION])]
    if model is None:
        model = _measured_model(history, settings, seed, result, sections)
    else:
        if as_of and model.past and (latest := max(model.past["date"])) > as_of:
            findings.warn(
                f"the model learnt from inspections up to {latest}, after as_of, so a back-test "
                "of these scores will look too good; train with this as_of instead"
            )
        model = model.learn_of(history, as_of)
    gains = {subject(name): gain for name, gain in reversed(model.gains().items())}
    sections.append(Section("What the classifier relies on", [assessment.importance_chart(gains)]))
    cells = model.cells(history, candidates, np.full(len(candidates), EVER))
    chance, value = model.predict_cells(cells)
    names = model.feature_names
    categories = [model.categories.get(name) for name in names]
    why = reasons(names, categories, cells, model.contributions(cells))
    _warn_of_candidates(history, model)
    features = dict(zip(names, cells.T, strict=True))
    if unlike := model.reference and drift(model.reference, chance, features):
        findings.warnings.insert(0, Finding(unlike))
    findings.raise_errors()
    result |= {
        "as_of": month_text(bills.first_month + bills.num_months - 1),
        "mean_fraud_probability": float(chance.mean()),
        "drift": unlike or None,
        "warnings": [str(warning) for warning in findings.warnings],
    }
    return Scores(history, model, chance, value, result, sections, why)


def _measured_model(
    history: History, settings: Settings, seed: int, result: dict[str, Any], sections: list[Section]
) -> Model:
    """Train a model, and add its figures on the hold-out to the result and the sections."""
    slices = split_by_time(history, settings, seed)
    model, chance, value = train_and_test(history, slices, settings, seed)
    test = slices["holdout"]
    is_fraud = history.is_fraud[test]
    starts = {
        f"{name}_from": min(history.dates[row] for row in rows.tolist()) or None
        for name, rows in slices.items()
    }
    result |= {
        "metrics": assessment.measure(chance, value, is_fraud, history.amount[test]),
        "split": {name: len(rows) for name, rows in slices.items()} | starts,
        "settings": dataclasses.asdict(settings),
        "seed": seed,
    }
    if result["metrics"]["auc"] > _MAX_LIKELY_AUC:
        history.tables["inspections"].warn(
            f"an AUC of {result['metrics']['auc']:.3f} is too good to trust; see whether "
            f"{next(iter(model.gains()))!r} gives the answer away"
        )
    which = f"from {starts['holdout_from']} on" if history.dates[0] else "drawn at random"
    held = (
        f"On {len(test):,} inspections {which}, by a model that had not seen them. "
        f"The scores come from a refit to all {len(history.dates):,} inspections."
    )
    sections.append(Section("Calibration", [held, assessment.calibration_chart(chance, is_fraud)]))
    return model


def _warn_of_candidates(history: History, model: Model) -> None:
    customers = history.tables["customers"]
    bills = history.bills
    if model.mean_amount is None:
        history.tables["inspections"].warn(
            "no fraud has an amount, so fraud_value is blank; routes need one, so train with "
            "--set default_fraud_value=MONEY"
        )
    is_unread = history.is_candidate.copy()
    is_unread[bills.customer[~np.isnan(bills.kwh)]] = False
    if is_unread.any():
        message = "candidates with no reading are scored from little else than their position"
        customers.warn(f"{message}; there are {is_unread.sum():,}", int(is_unread.argmax()))
    lately = history.inspected[history.months >= bills.num_months]
    if any(history.dates) and len(lately := np.unique(lately[history.is_candidate[lately]])):
        customers.warn(
            f"candidates who were inspected after the last bill may be sent a crew again, since "
            f"their bills cannot show that visit yet; there are {len(lately):,}. Set their "
            "candidate to no to leave them out",
            int(lately[0]),
        )
