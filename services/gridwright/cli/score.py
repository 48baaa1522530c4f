"""score."""

import importlib.util
import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gridwright.cli import options
from gridwright.cli.options import pairs, reads_files
from gridwright.cli.output import say, warn
from gridwright.problems.display import format_value
from gridwright.problems.parameters import construct
from gridwright.tables import InputError


@reads_files
def score(
    data: Annotated[
        Path, Argument(metavar="DATA", help="Customers, consumption and past inspections.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="For the instance, the model and a report.")],
    model: Annotated[
        Path | None, Option(metavar="DIR", help="Use a saved model, and do not train.")
    ] = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
) -> None:
    """Score customers for theft, and write them as an inspection instance."""
    if importlib.util.find_spec("xgboost") is None:
        raise InputError('scoring needs the score extra: in the checkout, pip install ".[score]"')
    if out.resolve() == data.resolve():
        raise InputError("--out must be another folder than DATA, whose customers it would replace")
    from gridwright import report
    from gridwright.problems.inspection.scoring import assessment, scores
    from gridwright.problems.inspection.scoring.history import read_history
    from gridwright.problems.inspection.scoring.model import Model, Settings

    values = construct(Settings, pairs(settings, "--set"))
    scored = scores.score(read_history(data), values, seed, Model.load(model) if model else None)
    result = scored.result
    figures = [(assessment.LABELS[name], format_value(v)) for name, v in result["metrics"].items()]
    lead = f"{result['candidates']:,} candidates were scored."
    doubts = [str(found) for found in scored.history.tables.findings.warnings if not found.minor]
    page = report.Page(
        "Theft scores", lead, figures=figures, sections=scored.sections, warnings=doubts
    )
    scored.write(
        out, {"report.html": report.render(page), "result.json": json.dumps(result, indent=1)}
    )
    warn(*result["warnings"])
    say(lead)
    for label, value in figures:
        say(f"  {label}: {value}")
    then = f"; plan the routes with `gridwright solve inspection {out}`"
    say(f"Wrote {out}{then if scored.history.can_be_routed else ''}")
