"""Synthetic meter readings and past inspections, for trying the scoring pipeline."""

import numpy as np

from gridwright.v1.inspection_pb2 import InspectionInstance
from gridwright.v1.scoring_pb2 import ScoringData

_MONTHS = 48
_FIRST_YEAR = 2021
_TARIFFS = {"residential": 220.0, "commercial": 600.0, "industrial": 1500.0}
_REMARKS = ("read", "no access", "seal damaged")


def with_history(city: InspectionInstance, fraud_rate: float, seed: int) -> ScoringData:
    """The city's customers with four years of readings; 70% were inspected in the last two."""
    rng = np.random.default_rng([seed, 1])
    count = len(city.customers)
    month = np.arange(_MONTHS)

    def lognormal(sigma: float, *shape: int) -> np.ndarray:
        return rng.lognormal(-(sigma**2) / 2, sigma, shape)

    tariff = rng.choice(len(_TARIFFS), count, p=[0.8, 0.15, 0.05])
    level = np.array(list(_TARIFFS.values()))[tariff, None] * lognormal(0.5, count, 1)
    steps = (rng.random((count, 1)) < 0.2) & (month >= rng.integers(0, _MONTHS, (count, 1)))
    used = level * (1 + 0.15 * np.cos(np.pi * month / 6)) * lognormal(0.18, count, _MONTHS)
    used *= np.where(steps, lognormal(0.4, count, 1), 1.0)
    is_inspected = rng.random(count) < 0.7
    is_fraud = rng.random(count) < fraud_rate
    end = np.where(is_inspected, rng.integers(_MONTHS - 24, _MONTHS, count), _MONTHS)[:, None]
    start = np.where(rng.random((count, 1)) < 0.25, 0, end - rng.integers(3, 25, (count, 1)))
    hidden = (
        used
        * rng.uniform(0.2, 0.9, (count, 1))
        * (is_fraud[:, None] & (start <= month) & (month < end))
    )
    amount = (1.5 * (hidden * (month >= end - 12)).sum(axis=1) * lognormal(0.3, count)).round()
    is_read = rng.random(used.shape) >= 0.03
    names = [_month(index) for index in range(_MONTHS)]
    data = ScoringData(settings=city.settings, depots=city.depots)
    for row, (customer, readings) in enumerate(
        zip(city.customers, (used - hidden).round().tolist(), strict=True)
    ):
        data.customers.add(
            customer=customer.customer,
            latitude=customer.latitude,
            longitude=customer.longitude,
            candidate=not is_inspected[row],
            actual_return=None if is_inspected[row] else amount[row],
            others={"feature_tariff": list(_TARIFFS)[tariff[row]]},
        )
        months = {names[index]: readings[index] for index in np.flatnonzero(is_read[row])}
        data.consumption.add(customer=customer.customer, months=months)
        if is_inspected[row]:
            data.inspections.add(
                customer=customer.customer,
                date=_date(int(end[row, 0]), rng),
                fraud=bool(is_fraud[row]),
                amount=amount[row] if is_fraud[row] else None,
            )
    return data


def with_bills(city: InspectionInstance, fraud_rate: float, seed: int) -> ScoringData:
    """The city's customers with four years of bills at uneven dates; 70% were inspected.

    Fraud does not show in the kWh. It shows in the reader's remarks and in changes of meter, which
    are more frequent during the 18 months before a fraud is found.
    """
    rng = np.random.default_rng([seed, 2])
    data = ScoringData(settings=city.settings, depots=city.depots)
    for customer in city.customers:
        name = customer.customer
        is_inspected, is_fraud = (rng.random(2) < (0.7, fraud_rate)).tolist()
        end = int(rng.integers(_MONTHS - 24, _MONTHS)) if is_inspected else _MONTHS
        level = rng.lognormal(5.3, 0.5)
        amount = round(9 * level * rng.lognormal(0, 0.3)) if is_fraud else 0
        data.customers.add(
            customer=name,
            latitude=customer.latitude,
            longitude=customer.longitude,
            candidate=not is_inspected,
            actual_return=None if is_inspected else amount,
        )
        month = -1
        meter = 1
        while (month := month + (length := int(rng.integers(2, 6)))) < _MONTHS:
            is_tampered = is_fraud and end - 18 <= month < end
            meter += int(rng.random() < (0.2 if is_tampered else 0.02))
            remark = rng.choice(_REMARKS, p=(0.55, 0.2, 0.25) if is_tampered else (0.88, 0.1, 0.02))
            data.consumption.add(
                customer=name,
                month=_date(month, rng),
                kwh=round(length * level * rng.lognormal(0, 0.15)),
                bill_months=length,
                meter=f"{name}-{meter}",
                others={"feature_remark": str(remark)},
            )
        if is_inspected:
            data.inspections.add(
                customer=name, date=_date(end, rng), fraud=is_fraud, amount=amount or None
            )
    return data


def with_untidy_bills(city: InspectionInstance, fraud_rate: float, seed: int) -> ScoringData:
    """The city's customers with the bills and inspections of `untidy`."""
    from gridwright.problems.inspection.scoring.untidy import untidy_export

    ids = [customer.customer for customer in city.customers]
    position = np.array([(customer.latitude, customer.longitude) for customer in city.customers])
    export = untidy_export(ids, position, fraud_rate, seed)
    data = ScoringData(settings=city.settings, depots=city.depots)
    for name, frame in export._asdict().items():
        rows, header = getattr(data, name), list(frame)
        for row in frame.astype(object).where(frame.notna(), None).itertuples(index=False):
            cells = dict(zip(header, row, strict=True))
            others = {key: cells.pop(key) for key in header if key.startswith("feature_")}
            rows.add(**cells, others=others)
    return data


def _month(index: int) -> str:
    return f"{_FIRST_YEAR + index // 12}-{index % 12 + 1:02d}"


def _date(month: int, rng: np.random.Generator) -> str:
    return f"{_month(month)}-{rng.integers(1, 29):02d}"
