"""score."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gridwright.cli import options
from gridwright.cli.options import pairs, reads_files
from gridwright.cli.output import say, warn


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
    from gridwright import scoring

    given = pairs(settings, "--set")
    scored = scoring.score_files(data, out, model=model, settings=given, seed=seed)
    page = scoring.page_of(scored)
    warn(*scored.result["warnings"])
    say(page.lead)
    for label, value in page.figures:
        say(f"  {label}: {value}")
    then = f"; plan the routes with `gridwright solve inspection {out}`"
    say(f"Wrote {out}{then if scored.history.can_be_routed else ''}")
