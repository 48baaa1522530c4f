"""Finds an algorithm on this machine: among those installed, or in a plugin."""

import os
from pathlib import Path

from gridwright import problems
from gridwright.problems.cache import cache_folder
from gridwright.runner import catalog
from gridwright.runner.runner import Target
from gridwright.tables import InputError
from gridwright.v1.result_pb2 import AlgorithmInfo


def algorithms(problem: str | None = None) -> catalog.Declarations:
    """The installed algorithms, of one problem or of all."""
    if problem is not None:
        problems.require(problem)
    entries = catalog.installed()
    return catalog.declare([entries[key] for key in entries if problem in (None, key[0])])


def find_target(
    problem: str, algorithm: str | None, plugin: str | os.PathLike[str] | None = None
) -> Target:
    """What to load for NAME[@VERSION], from a plugin or from what is installed."""
    name, version = catalog.split_reference(algorithm or ("" if plugin else "auto"))
    if plugin is not None:
        from gridwright.runner import bundle

        folder = bundle.unpack(bundle.pack(Path(plugin)), cache_folder() / "plugins")
        info = _choose(bundle.declare(folder), problem, name, version)
        return Target(problem, info.entry_point, folder, info.plugin_hash)
    entries = catalog.installed()
    if (problem, name) not in entries:
        raise catalog.unknown_algorithm(problem, name, (n for p, n in entries if p == problem))
    if version and (declared := catalog.declare([entries[problem, name]]).algorithms):
        _choose(declared, problem, name, version)
    return Target(problem, entries[problem, name])


def _choose(declared: list[AlgorithmInfo], problem: str, name: str, version: str) -> AlgorithmInfo:
    offered = [info for info in declared if info.problem == problem]
    if not offered:
        raise InputError(f"the plugin solves {declared[0].problem}, not {problem}")
    named = [info for info in offered if name in ("", info.name)]
    if not named:
        raise catalog.unknown_algorithm(problem, name, (info.name for info in offered))
    if len(named) > 1:
        raise InputError(f"choose an algorithm: the plugin has {', '.join(i.name for i in named)}")
    if version not in ("", named[0].version):
        raise catalog.unknown_version(name, version, [named[0].version])
    return named[0]
