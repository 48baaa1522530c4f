"""The parameters of an import, which all formats share."""

from dataclasses import dataclass

from gridwright.problems.parameters import parameter

MAX_NEW = 1000
"""The most circuits that one row may hold."""


@dataclass(frozen=True)
class ImportParameters:
    reinforce: int = parameter(
        0, "The circuits that may be added beside every rated branch.", min=0, max=MAX_NEW
    )
    cost_per_km: float | None = parameter(None, "The cost of a km of line, for reinforce.", min=0)
    ohm_per_km: float = parameter(0.4, "The reactance from which a length is guessed.", min=1e-6)
    cost_per_mva: float | None = parameter(
        None, "The cost of a transformer for each MVA of its rating, for reinforce.", min=0
    )
    load_growth: float = parameter(1.0, "Multiplies all load and generation.", min=0)
    radial_outages: bool = parameter(True, "Whether N-1 includes branches that lie on no loop.")
    cost_segments: int = parameter(
        4, "The most rows of generators that one unit's cost curve becomes.", min=1, max=100
    )
    snapshots: int = parameter(
        12, "The representative hours taken from time series, beside the peak.", min=0, max=8784
    )
