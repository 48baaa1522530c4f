"""Synthetic distributors, under the Italian rates of 2004-2007 and assumed standards."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridwright.problems.parameters import parameter
from gridwright.problems.quality.instance import Tariff
from gridwright.v1.quality_pb2 import QualityInstance

# Tables 1 and 2 of Bemporad et al.: where each class's bands start, and the (non-domestic,
# domestic) k€ per MW and minute of each band.
_BANDS_MIN = {"high": (0, 25, 75), "medium": (0, 40, 120), "low": (0, 60, 180)}
_RATES = np.array([(0.24, 0.12), (0.36, 0.18), (0.48, 0.24)])
_CLASS_SHARES = (0.15, 0.5, 0.35)
_PROGRAMME_KEUR = 1000.0
_REGION_BUDGET_KEUR, _BUDGET_KEUR_A_DISTRICT = 400.0, 140.0
_UPGRADES_A_DISTRICT = 2


@dataclass(frozen=True)
class GeneratorParameters:
    districts: int = parameter(36, "Number of districts.", min=1, max=100_000)
    upgrades: int = parameter(0, "Number of upgrades, at most two for each district.", min=0)
    years: int = parameter(4, "Length of the horizon.", min=1, max=100)
    first_year: int = parameter(2004, "First year of the horizon.", min=0, max=9999)
    budget_keur: float | None = parameter(None, "Yearly budget; blank is 140 a district.", min=0)

    def __post_init__(self) -> None:
        if self.upgrades > (most := _UPGRADES_A_DISTRICT * self.districts):
            raise ValueError(
                f"parameter upgrades: found {self.upgrades}; must be at most {most}, two a district"
            )


def generate(parameters: GeneratorParameters, seed: int) -> QualityInstance:
    rng = np.random.default_rng(seed)
    message = QualityInstance()
    years = range(parameters.first_year, parameters.first_year + parameters.years)
    budget = parameters.budget_keur
    if budget is None:
        budget = _BUDGET_KEUR_A_DISTRICT * parameters.districts
    for index, year in enumerate(years):
        message.years.add(year=year, budget_keur=budget, penalty_instalments=3 if index < 2 else 0)
    for name, starts in _BANDS_MIN.items():
        for start, (nondomestic, domestic) in zip(starts, _RATES, strict=True):
            rates = {
                "nondomestic_keur_per_mw_min": nondomestic,
                "domestic_keur_per_mw_min": domestic,
            }
            message.rates.add(from_min=start, **{"class": name}, **rates)
    for index in range(parameters.districts):
        district = _add_district(message, index, rng)
        _add_stages(message, district, rng)
        _add_standards(message, district, years, district.cml_min * rng.uniform(1.0, 1.2))
    for region in range(2, (parameters.districts + 2) // 3 + 1, 4):
        for year in years:
            message.region_budgets.add(
                region=f"r{region}", year=year, budget_keur=_REGION_BUDGET_KEUR
            )
    _add_upgrades(message, parameters.upgrades, rng)
    return message


def _add_district(message: QualityInstance, index: int, rng: np.random.Generator) -> Any:
    name = str(rng.choice(list(_BANDS_MIN), p=_CLASS_SHARES))
    load_mw = np.exp(rng.uniform(*np.log((8, 40) if name == "low" else (20, 200))))
    return message.districts.add(
        district=f"d{index + 1}",
        region=f"r{index // 3 + 1}",
        cml_min=round(_BANDS_MIN[name][1] * rng.uniform(1.1, 3.0), 1),
        nondomestic_mw=round(load_mw, 1),
        domestic_mw=round(load_mw * rng.uniform(0.2, 0.6), 1),
        **{"class": name},
    )


def _tariff(district: Any) -> Tariff:
    starts = np.array(_BANDS_MIN[getattr(district, "class")], dtype=np.float64)
    return Tariff(starts, _RATES @ (district.nondomestic_mw, district.domestic_mw))


def _add_stages(message: QualityInstance, district: Any, rng: np.random.Generator) -> None:
    ends = np.append(np.sort(rng.uniform(100, _PROGRAMME_KEUR, 3)), _PROGRAMME_KEUR).round(1)
    typical = rng.uniform(0.15, 0.7) / _tariff(district).keur_per_min[1]
    gains = typical * 0.85 ** np.arange(4) * rng.uniform(0.5, 1.5, 4)
    gains *= min(1.0, 0.5 * district.cml_min / (gains @ np.diff(ends, prepend=0.0)))
    for stage, (end, gain) in enumerate(zip(ends, gains.round(6), strict=True), start=1):
        message.stages.add(
            district=district.district, stage=stage, up_to_keur=end, gain_min_per_keur=gain
        )


def _add_standards(message: QualityInstance, district: Any, years: range, start_min: float) -> None:
    """A 12-year glide to the class's first band edge, by at least 2% a year."""
    tariff = _tariff(district)
    target = tariff.from_min[1]
    fall = max(0.02, 1 - (target / start_min) ** (1 / 12))
    for elapsed, year in enumerate(years, start=1):
        standard = round(max(target, start_min * (1 - fall) ** elapsed), 2)
        best, at_standard, worst = tariff.value(standard * np.array([0.7, 1.0, 1.2]))
        message.standards.add(
            district=district.district,
            year=year,
            standard_min=standard,
            band_below_min=round(0.05 * standard, 4),
            band_above_min=round(0.05 * standard, 4),
            max_reward_keur=round(at_standard - best, 2),
            max_penalty_keur=round(worst - at_standard, 2),
        )


def _add_upgrades(message: QualityInstance, count: int, rng: np.random.Generator) -> None:
    room = np.full(len(message.districts), _UPGRADES_A_DISTRICT)
    for number in range(1, count + 1):
        # Each upgrade still to come must be left a district.
        reach = min(int(rng.integers(1, 4)), int(room.sum()) - (count - number))
        first = int(rng.choice(np.flatnonzero(room)))
        touched = first + np.flatnonzero(np.cumprod(room[first : first + reach]))
        room[touched] -= 1
        cost = round(rng.uniform(300, 950))
        message.upgrades.add(upgrade=f"u{number}", cost_keur=cost)
        for index in touched.tolist():
            district = message.districts[index]
            gain = cost * rng.uniform(0.2, 0.8) / (len(touched) * _tariff(district).keur_per_min[1])
            message.upgrade_gains.add(
                upgrade=f"u{number}",
                district=district.district,
                gain_min=round(min(gain, 0.12 * district.cml_min), 2),
            )
