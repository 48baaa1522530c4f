"""The classifier, the regressor and their calibration: trained, saved and loaded."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xgboost
from scipy import optimize, special

from gridwright import tables
from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.scoring.bill_features import BillColumns, bill_columns_of
from gridwright.problems.inspection.scoring.features import Categories, categories_of, features
from gridwright.problems.inspection.scoring.history import History
from gridwright.problems.numerics.tolerances import NEAR_WHOLE
from gridwright.problems.parameters import parameter
from gridwright.tables import InputError

FORMAT_VERSION = 2
"""Version 2 adds `bill_columns`, and features that version 1 lacks."""
_MIN_OF_A_CLASS = 10
_MIN_AMOUNTS = 30
# No class weights and no oversampling: routing needs true probabilities.
_TREES = {
    "max_depth": 4,
    "eta": 0.05,
    "subsample": 0.8,
    "colsample_bytree": 0.8,
    "min_child_weight": 5,
}


@dataclass(frozen=True)
class Settings:
    history_months: int = parameter(36, "Months that the detailed features see.", min=4, max=240)
    holdout_share: float = parameter(0.2, "The latest inspections, kept for testing.", min=0, max=1)
    calibration_share: float = parameter(0.15, "Those before them, for calibrating.", min=0, max=1)
    default_fraud_value: float | None = parameter(None, "Where no amount is known.", min=0)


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

    def predict(self, history: History, customers: Ints, months: Ints) -> tuple[Floats, Floats]:
        """Each customer's chance of fraud, and the money if there is fraud."""
        rows = self.matrix(history, customers, months)
        margin = self.classifier.predict(rows, output_margin=True).astype(np.float64)
        value = (
            self.regressor.predict(rows)
            if self.regressor
            else np.full(len(margin), self.mean_amount, dtype=np.float64)
        )
        return special.expit(self.platt[0] * margin + self.platt[1]), np.maximum(value, 0.0).astype(
            np.float64
        )

    def matrix(self, history: History, customers: Ints, months: Ints, label: Any = None) -> Any:
        found = features(
            history, customers, months, self.history_months, self.categories, self.bill_columns
        )
        self.feature_names = self.feature_names or list(found)
        kinds = ["c" if self.categories.get(name) else "q" for name in self.feature_names]
        cells = np.column_stack([found[name] for name in self.feature_names]).clip(-1e30, 1e30)
        return xgboost.DMatrix(cells, label, feature_types=kinds, enable_categorical=True)

    def files(self) -> dict[str, bytes]:
        """What `load` reads, by file name."""
        meta = dict(vars(self))
        files = {
            f"{name}.json": bytes(booster.save_raw("json"))
            for name in ("classifier", "regressor")
            if (booster := meta.pop(name)) is not None
        }
        meta |= {"format_version": FORMAT_VERSION, "has_regressor": self.regressor is not None}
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
            return cls(**meta)
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            reason = str(error).partition("\n")[0]
            raise InputError(f"{folder} holds no model that can be read: {reason}") from None


def split_by_time(history: History, settings: Settings, seed: int = 0) -> dict[str, Ints]:
    """The inspections that train, calibrate and test. A date is never split.

    Inspections with no dates are put in a random order, which never splits a customer.
    """
    table = history.tables["inspections"]
    if not len(table):
        raise InputError("inspections.csv: past inspections are needed, unless --model is given")
    dates = np.array(history.dates) if history.dates[0] else _random_order(history, seed)
    ordered = np.sort(dates)
    kept = 1 - settings.holdout_share
    rows = (
        int(share * len(dates) + NEAR_WHOLE) for share in (kept - settings.calibration_share, kept)
    )
    first, second = (ordered[min(max(row, 0), len(dates) - 1)] for row in rows)
    slices = {
        "train": np.flatnonzero(dates < first),
        "calibration": np.flatnonzero((dates >= first) & (dates < second)),
        "holdout": np.flatnonzero(dates >= second),
    }
    for name, part in slices.items():
        frauds = int(history.is_fraud[part].sum())
        if min(frauds, len(part) - frauds) < _MIN_OF_A_CLASS:
            table.error(
                f"the {name} slice has {frauds} frauds and {len(part) - frauds} other inspections; "
                f"it needs at least {_MIN_OF_A_CLASS} of each"
            )
    history.tables.findings.raise_errors()
    return slices


def _random_order(history: History, seed: int) -> Floats:
    """A place from 0 to 1 for each inspection. Frauds are spread evenly, and so are the others."""
    history.tables["inspections"].warn(
        "it has no dates, so the split is random and the features see all bills. They may leak "
        "what followed an inspection, and the hold-out's figures may then be too good"
    )
    customers, of_inspection = np.unique(history.inspected, return_inverse=True)
    is_fraud = np.bincount(of_inspection, history.is_fraud) > 0
    rng = np.random.default_rng(abs(seed))
    place = np.zeros(len(customers))
    for group in (is_fraud, ~is_fraud):
        place[group] = (rng.permutation(int(group.sum())) + 0.5) / max(group.sum(), 1)
    return place[of_inspection]


def train(history: History, slices: dict[str, Ints], settings: Settings, seed: int) -> Model:
    parts = slices["train"], slices["calibration"]
    priced = [part[history.is_fraud[part] & ~np.isnan(history.amount[part])] for part in parts]
    amounts = history.amount[priced[0]]
    usual = float(amounts.mean()) if len(amounts) else settings.default_fraud_value
    if usual is None and history.can_be_routed:
        raise InputError("no fraud has an amount to train on; pass --set default_fraud_value=MONEY")
    model = Model(settings.history_months, categories_of(history), [], [1.0, 0.0], usual)
    model.bill_columns = bill_columns_of(history, slices["train"])

    def fit(objective: str, labels: Any, rows: Any) -> tuple[Any, Any]:
        learn, check = (
            model.matrix(history, history.inspected[part], history.months[part], labels[part])
            for part in (rows[0], rows[1] if len(rows[1]) else rows[0])
        )
        options = _TREES | {"objective": objective, "seed": seed, "nthread": 1}
        booster = xgboost.train(
            options,
            learn,
            1000,
            evals=[(check, "check")],
            early_stopping_rounds=50,
            verbose_eval=False,
        )
        return booster[: booster.best_iteration + 1], check

    model.classifier, calibration = fit("binary:logistic", history.is_fraud, parts)
    margin = model.classifier.predict(calibration, output_margin=True).astype(np.float64)
    sign = np.where(history.is_fraud[parts[1]], 1.0, -1.0)
    model.platt = optimize.minimize(
        lambda p: np.logaddexp(0, -sign * (p[0] * margin + p[1])).mean(), [1.0, 0.0]
    ).x.tolist()
    if len(priced[0]) >= _MIN_AMOUNTS:
        # Squared error keeps the total right; gamma and Tweedie losses fall short of it.
        model.regressor, _ = fit("reg:squarederror", history.amount, priced)
    return model
