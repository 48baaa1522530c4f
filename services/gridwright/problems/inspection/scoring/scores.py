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
from gridwright.problems.inspection.scoring import assessment
from gridwright.problems.inspection.scoring.history import History
from gridwright.problems.inspection.scoring.model import Model, Settings, split_by_time, train
from gridwright.tables import InputError, Rows
from gridwright.tables.sources.attachments import file_name

_REPLACED = ("candidate", "expected_return", "fraud_probability", "fraud_value")
_STALE = ("model/regressor.json",)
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

    def files(self) -> dict[str, Rows | str | bytes]:
        """The instance, and the model beside it, by relative path."""
        message = self.history.message
        files: dict[str, Rows | str | bytes] = {"customers.csv": self._customers()}
        for name in ("depots", "travel", "speeds"):
            if getattr(message, name):
                files[f"{name}.csv"] = tables.table_rows(message, name)
        if message.roads:
            rule = self.history.tables.schema.files["roads"]
            files[file_name(rule, message.roads)] = message.roads
        if settings := [(field.name, value) for field, value in message.settings.ListFields()]:
            files["settings.csv"] = Rows(["key", "value"], settings)
        return files | {f"model/{name}": data for name, data in self.model.files().items()}

    def write(self, folder: Path, more: Mapping[str, str] | None = None) -> None:
        """Write `files`, and `more` beside them."""
        tables.save(
            {**self.files(), **(more or {})},
            folder,
            inputs=self.history.tables.findings.inputs,
            stale=_STALE,
        )

    def _customers(self) -> Rows:
        given = tables.table_rows(self.history.message, "customers")
        rows = [given.rows[row] for row in np.flatnonzero(self.history.is_candidate).tolist()]
        kept = [
            index
            for index, name in enumerate(given.header)
            if name not in _REPLACED and any(row[index] is not None for row in rows)
        ]
        values = [None if value != value else value for value in self.value.round(2).tolist()]
        scored = zip(rows, self.chance.round(6).tolist(), values, strict=True)
        return Rows(
            [*(given.header[index] for index in kept), "fraud_probability", "fraud_value"],
            [[*(row[index] for index in kept), chance, value] for row, chance, value in scored],
        )


def score(
    history: History, settings: Settings, seed: int = 0, model: Model | None = None
) -> Scores:
    """Train on the history, unless a model is given, and score its candidates as of its end."""
    candidates = np.flatnonzero(history.is_candidate)
    if not len(candidates):
        raise InputError("customers: no customer is a candidate, so there is nothing to score")
    result: dict[str, Any] = {"problem": "inspection", "candidates": len(candidates), "metrics": {}}
    sections = [Section("Read with care", [_CAUTION])]
    if model is None:
        slices = split_by_time(history, settings, seed)
        model = train(history, slices, settings, seed)
        test = slices["holdout"]
        chance, value = model.predict(history, history.inspected[test], history.months[test])
        is_fraud = history.is_fraud[test]
        starts = {
            f"{name}_from": min(history.dates[row] for row in slices[name]) or None
            for name in slices
        }
        result |= {
            "metrics": assessment.measure(chance, value, is_fraud, history.amount[test]),
            "split": {name: len(rows) for name, rows in slices.items()} | starts,
            "settings": dataclasses.asdict(settings),
            "seed": seed,
        }
        which = f"from {starts['holdout_from']} on" if history.dates[0] else "drawn at random"
        held = f"On {len(test):,} inspections {which}, which the model has not seen."
        sections.append(
            Section("Calibration", [held, assessment.calibration_chart(chance, is_fraud)])
        )
    gains = model.classifier.get_score(importance_type="total_gain")
    named = {model.feature_names[int(key[1:])]: gain for key, gain in gains.items()}
    sections.append(Section("What the classifier relies on", [assessment.importance_chart(named)]))
    now = np.full(len(candidates), history.bills.num_months)
    chance, value = model.predict(history, candidates, now)
    if model.mean_amount is None:
        history.tables["inspections"].warn(
            "no fraud has an amount, so fraud_value is blank; routes need one, so train with "
            "--set default_fraud_value=MONEY"
        )
    result["warnings"] = [str(warning) for warning in history.tables.findings.warnings]
    return Scores(history, model, chance, value, result, sections)
