"""Theft scoring from files to files, for the command and for any other door."""

import importlib.util
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridwright import report
from gridwright.problems.display import format_value
from gridwright.problems.loading import as_text
from gridwright.problems.parameters import construct, declare, with_points
from gridwright.tables import InputError, options

if TYPE_CHECKING:
    from gridwright.problems.inspection.scoring.scores import Scores


def score_files(
    data: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    model: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> "Scores":
    """Score customers for theft, and write them as an inspection instance.

    Parameters
    ----------
    data
        A folder or workbook with the customers, their consumption and past inspections.
    out
        The folder for the instance, the model, `result.json` and `report.html`.
    model
        The folder of a saved model. Without it, one is trained.
    settings
        As after --set, such as `{"as_of": "2026-11"}`.
    seed
        Of the random numbers in training.
    """
    if importlib.util.find_spec("xgboost") is None:
        raise InputError('scoring needs the score extra: in the checkout, pip install ".[score]"')
    if Path(out).resolve() == Path(data).resolve():
        raise InputError("--out must be another folder than DATA, whose customers it would replace")
    from gridwright.problems.inspection.scoring.history import read_history
    from gridwright.problems.inspection.scoring.model import Model, Settings
    from gridwright.problems.inspection.scoring.scores import score

    typed = {name: text for name, text in (settings or {}).items() if isinstance(text, str)}
    exact = with_points(declare(Settings), typed, options.current().decimal)
    values = construct(Settings, as_text(settings) | exact)
    saved = Model.load(Path(model)) if model else None
    scored = score(read_history(data), values, seed, saved)
    result = json.dumps(scored.result, indent=1)
    scored.write(Path(out), {"report.html": report.render(page_of(scored)), "result.json": result})
    return scored


def page_of(scored: "Scores") -> report.Page:
    """The report. It opens with any drift."""
    from gridwright.problems.inspection.scoring.assessment import LABELS

    result = scored.result
    drift = result["drift"]
    doubts = [str(found) for found in scored.history.tables.findings.warnings if not found.minor]
    return report.Page(
        "Theft scores",
        f"{result['candidates']:,} candidates were scored as of {result['as_of']}; their mean "
        f"chance of fraud is {result['mean_fraud_probability']:.1%}.",
        tone="bad" if drift else "fair",
        answer=f"{drift[0].upper()}{drift[1:]}." if drift else "",
        figures=[(LABELS[name], format_value(value)) for name, value in result["metrics"].items()],
        sections=scored.sections,
        warnings=[doubt for doubt in doubts if doubt != drift],
    )
