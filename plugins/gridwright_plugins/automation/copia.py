"""The thesis's combined optimisation problem inspired algorithm (7.1.3, Algorithm 10)."""

from dataclasses import dataclass

from gridwright.sdk import parameter
from gridwright_plugins.automation._shared import constructive
from gridwright_plugins.automation._shared.constructive import KINDS, size_parameter
from gridwright_plugins.automation._shared.mixes import Mixes, mix_algorithm

_METHODS = ("greedy", "beam")


@dataclass(frozen=True)
class Parameters(constructive.Parameters):
    smart_size: int = size_parameter("smart substations", 1)
    guard_size: int = size_parameter("cable guards", 1)
    breaker_size: int = size_parameter("breakers", 1)
    order: str = parameter("guard,smart,breaker", "The types to rebuild, in turn.")
    frequency: int = parameter(2, "Passes through the order.", min=1)
    smart_method: str = parameter("greedy", "For smart substations.", choices=_METHODS)
    guard_method: str = parameter("greedy", "For cable guards.", choices=_METHODS)
    breaker_method: str = parameter("greedy", "For breakers.", choices=_METHODS)
    beam: int = parameter(5, "Combinations that a beam tries side by side.", min=1)
    evaluate_beforehand: bool = parameter(True, "Rank once, not on each current mix.")

    def __post_init__(self) -> None:
        if not set(self.kinds) <= set(KINDS):
            raise ValueError(f"parameter order: found {self.order!r}; it lists {', '.join(KINDS)}")

    @property
    def kinds(self) -> list[str]:
        return [name.strip() for name in self.order.split(",")]


@mix_algorithm(
    "copia", "Rebuilds one type of device at a time, with the others in place.", Parameters
)
def copia(mixes: Mixes, parameters: Parameters) -> None:
    builder = constructive.Builder(mixes, parameters)
    early = dict.fromkeys(parameters.kinds if parameters.evaluate_beforehand else ())
    rankings = {name: builder.rank([name]) for name in early}
    for name in parameters.kinds * parameters.frequency:
        cleared = mixes.of_kind(KINDS[name], builder.mix)
        mixes.count(mixes.routes_of(cleared))
        builder.mix -= cleared
        ranked = rankings[name] if name in rankings else builder.rank([name])
        if getattr(parameters, f"{name}_method") == "beam":
            builder.add_by_beam(ranked, parameters.beam)
        else:
            builder.add_greedily(ranked)
    builder.finish()
