"""The classifier, the regressor and their calibration: applied, saved and loaded."""

import dataclasses
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xgboost
from numpy.typing import NDArray
from scipy import special

from gridwright import tables
from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.scoring.bill_features import BillColumns
from gridwright.problems.inspection.scoring.drift import Reference
from gridwright.problems.inspection.scoring.features import Categories, age_features, features
from gridwright.problems.inspection.scoring.history import History
from gridwright.problems.inspection.scoring.past import Past, past_features, past_of
from gridwright.problems.parameters import parameter
from gridwright.tables import InputError

FORMAT_VERSION = 3
"""Version 2 adds `bill_columns`; version 3 `date_columns`, `reference` and the past inspections.

Each also adds features, and a model reads only those that it names."""
PAST_FILE = "inspections.json"
_MIN_ROWS_FOR_THREADS = 20_000
_MAX_CELL = 1e30

Cells = NDArray[np.float32]
"""A row for each customer, and a column for each of a model's features."""


@dataclass(frozen=True)
class Settings:
    history_months: int = parameter(36, "Months that the detailed features see.", min=4, max=240)
    holdout_share: float = parameter(0.2, "The latest inspections, kept for testing.", min=0, max=1)
    calibration_share: float = parameter(0.15, "Those before them, for calibrating.", min=0, max=1)
    default_fraud_value: float | None = parameter(None, "Where no amount is known.", min=0)
    as_of: str | None = parameter(None, "The present; later bills and inspections are left out.")


@dataclass
class Model:
    history_months: int
    categories: Categories
    feature_names: list[str]
    platt: list[float]
    """The slope and offset that turn the classifier's margin into log-odds."""
    mean_amount: float | None
    """None if no amount is known; every value is then NaN."""
    classifier: Any = None
    regressor: Any = None
    bill_columns: BillColumns = field(default_factory=dict)
    date_columns: list[str] = field(default_factory=list)
    """The customers' `feature_*` columns that hold dates."""
    past: Past | None = None
    reference: Reference | None = None

    def predict(self, history: History, customers: Ints, months: Ints) -> tuple[Floats, Floats]:
        """Each customer's chance of fraud, and the money if there is fraud."""
        return self.predict_cells(self.cells(history, customers, months))

    def cells(self, history: History, customers: Ints, months: Ints) -> Cells:
        """The features of each customer as of the start of the month beside it."""
        billed = np.minimum(months, history.bills.num_months)
        found = features(
            history, customers, billed, self.history_months, self.categories, self.bill_columns
        )
        found |= age_features(history, self.date_columns, customers, billed)
        if self.past:
            found |= past_features(history, self.past, customers, months)
        history.tables.findings.raise_errors()
        self.feature_names = self.feature_names or list(found)
        columns = [found[name].clip(-_MAX_CELL, _MAX_CELL) for name in self.feature_names]
        return np.array(columns, np.float32).T.copy()

    def learn_of(self, history: History, until: str | None) -> "Model":
        """This model, which also knows of the history's inspections, but of none after a date."""
        past = self.past and past_of(history, self.past, until)
        return dataclasses.replace(self, past=past)

    def predict_cells(self, cells: Cells) -> tuple[Floats, Floats]:
        value = np.full(len(cells), self.mean_amount, dtype=np.float64)
        if self.regressor:
            value = self.regressor.inplace_predict(cells).astype(np.float64)
        log_odds = self.platt[0] * self.margin(cells) + self.platt[1]
        return special.expit(log_odds), np.maximum(value, 0.0)

    def margin(self, cells: Cells) -> Floats:
        return np.asarray(self.classifier.inplace_predict(cells, predict_type="margin"), np.float64)

    def contributions(self, cells: Cells) -> Floats:
        """What each feature adds to the log-odds, along the paths that the trees take.

        Exact Shapley values would take minutes for a whole customer base.
        """
        matrix = self.as_matrix(cells)
        found = self.classifier.predict(matrix, pred_contribs=True, approx_contribs=True)
        return np.asarray(self.platt[0] * found[:, :-1])

    def gains(self) -> dict[str, float]:
        """The classifier's total gain from each feature that it uses, the largest first."""
        gains = self.classifier.get_score(importance_type="total_gain")
        ranked = sorted(gains, key=gains.get, reverse=True)
        return {self.feature_names[int(key[1:])]: gains[key] for key in ranked}

    def as_matrix(self, cells: Cells, label: Any = None) -> Any:
        kinds = ["c" if self.categories.get(name) else "q" for name in self.feature_names]
        threads = threads_for(len(cells)) or -1
        return xgboost.DMatrix(
            cells, label, feature_types=kinds, enable_categorical=True, nthread=threads
        )

    def files(self) -> dict[str, bytes]:
        """What `load` reads, by file name."""
        meta = dict(vars(self))
        files = {
            f"{name}.json": bytes(booster.save_raw("json"))
            for name in ("classifier", "regressor")
            if (booster := meta.pop(name)) is not None
        }
        if past := meta.pop("past"):
            files[PAST_FILE] = json.dumps(past, separators=(",", ":")).encode()
        meta |= {"format_version": FORMAT_VERSION, "has_regressor": self.regressor is not None}
        meta |= {"has_past": bool(past)}
        return files | {"meta.json": json.dumps(meta, indent=1).encode()}

    def save(self, folder: Path) -> None:
        tables.save(self.files(), folder)

    @classmethod
    def load(cls, folder: Path) -> "Model":
        try:
            meta = json.loads((folder / "meta.json").read_text(encoding="utf-8"))
            if meta.pop("format_version") > FORMAT_VERSION:
                raise ValueError("it was saved by a later version of Gridwright")
            names = ["classifier", "regressor"][: 1 + meta.pop("has_regressor")]
            meta |= {name: xgboost.Booster(model_file=folder / f"{name}.json") for name in names}
            if meta.pop("has_past", False):
                meta["past"] = json.loads((folder / PAST_FILE).read_bytes())
            return cls(**meta)
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            reason = str(error).partition("\n")[0]
            raise InputError(f"{folder} holds no model that can be read: {reason}") from None


def threads_for(rows: int) -> int:
    """More threads only slow a small fit down. 0 is every core."""
    return 0 if rows >= _MIN_ROWS_FOR_THREADS else 1
