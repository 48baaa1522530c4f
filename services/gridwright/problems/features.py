"""Optional features of an instance, which an algorithm must declare before it is given one."""

from collections.abc import Collection, Mapping

from gridwright.tables import InputError

__all__ = ["ALL_FEATURES", "require_features"]

ALL_FEATURES = ("*",)
"""The declaration of an algorithm that handles every feature of its problem."""


def handles_all(declared: Collection[str]) -> bool:
    return ALL_FEATURES[0] in declared


def require_features(algorithm: str, declared: Collection[str], used: Mapping[str, str]) -> None:
    """Raise `InputError` unless the algorithm declares all that `Problem.features` found."""
    missing = [f"{name} ({where})" for name, where in used.items() if name not in declared]
    if missing and not handles_all(declared):
        raise InputError(
            f"the algorithm {algorithm} does not handle {' or '.join(missing)}; "
            "choose one that does, such as the built-in auto"
        )
