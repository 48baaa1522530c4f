"""Splits the inspections, measures a model on the latest, and then fits it to all."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import xgboost
from scipy import optimize

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.scoring.bill_features import bill_columns_of
from gridwright.problems.inspection.scoring.drift import reference_of
from gridwright.problems.inspection.scoring.features import categories_of, date_columns_of
from gridwright.problems.inspection.scoring.history import History
from gridwright.problems.inspection.scoring.model import Model, Settings, threads_for
from gridwright.problems.inspection.scoring.past import past_of
from gridwright.problems.numerics.tolerances import NEAR_WHOLE
from gridwright.tables import InputError

_MIN_OF_A_CLASS = 10
_MIN_AMOUNTS = 30
_MAIN_FEATURES = 5
# No class weights and no oversampling: routing needs true probabilities.
_TREES = {
    "max_depth": 4,
    "eta": 0.05,
    "subsample": 0.8,
    "colsample_bytree": 0.8,
    "min_child_weight": 5,
    "max_bin": 64,
}
_MANY_INSPECTIONS = 40_000
_TREES_FOR_MANY = _TREES | {"eta": 0.15, "subsample": 1.0, "colsample_bytree": 0.5}
"""So many inspections bear longer steps, which take less time."""
_MAX_ROUNDS = 1000
_PATIENCE = 2.5
"""Rounds without gain, times the length of a step."""
_MORE_ROUNDS = 1.2
"""For the fit to all inspections, which are half as many again as the first fit had."""


class Trained(NamedTuple):
    """The model of all inspections, and what one without the hold-out predicted there."""

    model: Model
    holdout_chance: Floats
    holdout_value: Floats


def split_by_time(history: History, settings: Settings, seed: int = 0) -> dict[str, Ints]:
    """The inspections that train, calibrate and test. A date is never split.

    Inspections with no dates are put in a random order, which never splits a customer.
    """
    table = history.tables["inspections"]
    if not history.dates:
        raise InputError("inspections.csv: past inspections are needed, unless --model is given")
    dates = np.array(history.dates) if history.dates[0] else _random_order(history, seed)
    ordered = np.sort(dates)
    kept = 1 - settings.holdout_share
    rows = (
        int(share * len(dates) + NEAR_WHOLE) for share in (kept - settings.calibration_share, kept)
    )
    first, second = (ordered[min(max(row, 0), len(dates) - 1)] for row in rows)
    earlier = int(np.searchsorted(ordered, second))
    if kept and 2 * (earlier - np.searchsorted(ordered, first)) < settings.calibration_share * len(
        dates
    ):
        # One date, such as a day of findings, has taken most of the calibration slice.
        first = ordered[max(int(earlier * (1 - settings.calibration_share / kept)), 0)]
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
    return train_and_test(history, slices, settings, seed).model


def train_and_test(
    history: History, slices: dict[str, Ints], settings: Settings, seed: int
) -> Trained:
    learn, check, test = (slices[name] for name in ("train", "calibration", "holdout"))
    is_priced = history.is_fraud & ~np.isnan(history.amount)
    usual = float(history.amount[is_priced].mean()) if is_priced.any() else None
    usual = settings.default_fraud_value if usual is None else usual
    if usual is None and history.can_be_routed:
        raise InputError("no fraud has an amount to train on; pass --set default_fraud_value=MONEY")
    priced = learn[is_priced[learn]]
    model = Model(
        settings.history_months,
        categories_of(history),
        feature_names=[],
        platt=[1.0, 0.0],
        mean_amount=float(history.amount[priced].mean()) if len(priced) else usual,
        bill_columns=bill_columns_of(history, learn),
        date_columns=date_columns_of(history),
        past=past_of(history) if history.dates[0] else None,
    )
    cells = model.cells(history, history.inspected, history.months)
    classifier = _Booster(model, cells, history.is_fraud, "binary:logistic", seed)
    model.classifier = classifier.stopped_early(learn, check)
    model.platt = _platt(model.margin(cells[check]), history.is_fraud[check])
    # Squared error keeps the total right; gamma and Tweedie losses fall short of it.
    regressor = _Booster(model, cells, history.amount, "reg:squarederror", seed)
    if len(priced) >= _MIN_AMOUNTS:
        priced_check = check[is_priced[check]]
        model.regressor = regressor.stopped_early(
            priced, priced_check if len(priced_check) else priced
        )
    chance, value = model.predict_cells(cells[test])
    names = [name for name in model.gains() if not model.categories.get(name)][:_MAIN_FEATURES]
    main = {name: cells[test, model.feature_names.index(name)].astype(np.float64) for name in names}
    final = dataclasses.replace(
        model,
        mean_amount=usual,
        classifier=classifier.like(model.classifier, np.arange(len(cells))),
        regressor=model.regressor and regressor.like(model.regressor, np.flatnonzero(is_priced)),
        reference=reference_of(chance, main),
    )
    return Trained(final, chance, value)


class _Booster:
    """Fits trees to some of the inspections."""

    def __init__(self, model: Model, cells: Any, labels: Any, objective: str, seed: int) -> None:
        self._model = model
        self._cells = cells
        self._labels = labels
        self._options: dict[str, Any] = {
            **(_TREES_FOR_MANY if len(cells) > _MANY_INSPECTIONS else _TREES),
            "objective": objective,
            "seed": seed,
            "nthread": threads_for(len(cells)),
        }

    def stopped_early(self, learn: Ints, check: Ints) -> Any:
        booster = xgboost.train(
            self._options,
            self._matrix(learn),
            _MAX_ROUNDS,
            evals=[(self._matrix(check), "check")],
            early_stopping_rounds=round(_PATIENCE / self._options["eta"]),
            verbose_eval=False,
        )
        return booster[: booster.best_iteration + 1]

    def like(self, measured: Any, rows: Ints) -> Any:
        rounds = round(_MORE_ROUNDS * measured.num_boosted_rounds())
        return xgboost.train(self._options, self._matrix(rows), rounds)

    def _matrix(self, rows: Ints) -> Any:
        return self._model.as_matrix(self._cells[rows], self._labels[rows])


def _platt(margin: Floats, is_fraud: Any) -> list[float]:
    sign = np.where(is_fraud, 1.0, -1.0)
    fitted = optimize.minimize(
        lambda p: np.logaddexp(0, -sign * (p[0] * margin + p[1])).mean(), [1.0, 0.0]
    )
    return [float(coefficient) for coefficient in fitted.x]
