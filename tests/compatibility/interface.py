"""python -m tests.compatibility.interface: print the interface of the installed Gridwright.

At a release, save that as `data/<commit>/interface.json`.
"""

import ast
import importlib
import inspect
import json
from importlib import metadata
from pkgutil import resolve_name

import typer.main
from prometheus_client import REGISTRY

from gridwright import problems
from gridwright.cli import app
from gridwright.gateway import api, console
from gridwright.problems.parameters import declare
from gridwright.problems.result import Result
from scripts import offered


def commands(command=None, path="gridwright"):
    command = command or typer.main.get_command(app)
    yield path
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    yield from (f"{path} argument {place}" for place in range(len(arguments)))
    for option in command.params:
        if option not in arguments:
            yield from (f"{path} {flag}" for flag in (*option.opts, *option.secondary_opts))
            yield from [f"{path} ${option.envvar}"] if option.envvar else []
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, f"{path} {name}")


def protos():
    def fields(message):
        for field in message.fields:
            kind = field.message_type.full_name if field.message_type else field.type
            yield f"{field.full_name} = {field.number} {kind}{' repeated' * field.is_repeated}"
        for nested in message.nested_types:
            yield from fields(nested)

    for file in sorted((offered.ROOT / "v1").glob("*_pb2.py")):
        descriptor = importlib.import_module(offered.module_name(file)).DESCRIPTOR
        for message in descriptor.message_types_by_name.values():
            yield from fields(message)
        for service in descriptor.services_by_name.values():
            for rpc in service.methods:
                request = f"{'stream ' * rpc.client_streaming}{rpc.input_type.name}"
                response = f"{'stream ' * rpc.server_streaming}{rpc.output_type.name}"
                yield f"{rpc.full_name}({request}) returns {response}"


def routes():
    """The gateway's routes, with the query parameters and headers of those of the API."""
    for route in (*api.routes(None), *console.routes(None)):
        yield from (f"{method} {route.path}" for method in route.methods)
    for path, operations in api.document()["paths"].items():
        for method, operation in operations.items():
            for parameter in operation.get("parameters", ()):
                yield f"{method.upper()} {path} {parameter['in']} {parameter['name']}"


def metrics():
    importlib.import_module("gridwright.runtime.metrics")
    gateway = importlib.import_module("gridwright.gateway.metrics").REGISTRY
    for name, collector in (REGISTRY._names_to_collectors | gateway._names_to_collectors).items():
        if name.startswith("gridwright_"):
            yield f"{name} {collector._type}"
            yield from (f"{name} by {label}" for label in getattr(collector, "_labelnames", ()))


def algorithms():
    for entry in metadata.entry_points(group="gridwright.algorithms"):
        yield f"{entry.name} = {entry.value}"
        yield f"{entry.name}@{entry.load().version}"
        yield from (f"{entry.name} --param {p.name}" for p in entry.load().info().parameters)


def results():
    yield from (f"result.json {field}" for field in Result("expansion").to_json())
    for problem in map(problems.get, problems.NAMES):
        yield from (f"{problem.name} metric {name}" for name in problem.metric_labels)
        yield from (f"{problem.name} example:{name}" for name in problem.examples())
        for kind in ("generator", "import", "simulation"):
            for parameter in declare(getattr(problem, f"{kind}_parameters")):
                yield f"{problem.name} {kind} --param {parameter.name}"


def arguments_of(value):
    """Each argument as [name, kind, default]. A default that is no plain value is "..."."""

    def default(parameter):
        if parameter.default is parameter.empty:
            return None
        is_plain = isinstance(parameter.default, int | float | str | None)
        return repr(parameter.default) if is_plain else "..."

    return [[p.name, p.kind.name, default(p)] for p in inspect.signature(value).parameters.values()]


def python_names():
    """Each offered name, with its arguments if it is called."""
    paths = [f"{module}:{name}" for module, names in offered.offered().items() for name in names]
    for name in problems.NAMES:  # As the starter plugins import them.
        plans = "plan" if name == "inspection" else "instance"
        paths += [
            f"gridwright.problems.{name}.{at}" for at in ("instance:Instance", f"{plans}:Plan")
        ]
    found, classes = {}, {}
    for path in paths:
        value = resolve_name(path)
        found[path] = None
        if inspect.isfunction(value) or (offered.is_own_class(value) and "__init__" in vars(value)):
            found[path] = arguments_of(value)
        if offered.is_own_class(value):
            classes[path] = value
            classes |= {f"{c.__module__}:{c.__name__}": c for c in offered.parts(value)}
    for path, cls in classes.items():
        for name, member in offered.members(cls).items():
            is_method = inspect.isfunction(member) or isinstance(member, classmethod)
            found[f"{path}.{name}"] = arguments_of(getattr(cls, name)) if is_method else None
    return found


def problem_names():
    """Every public name of `gridwright.problems`, all of which plugins may import."""
    for file in sorted((offered.ROOT / "problems").rglob("*.py")):
        for node in ast.parse(file.read_text(encoding="utf-8")).body:
            targets = getattr(node, "targets", [node.target] if hasattr(node, "target") else [])
            named = [n for t in targets for n in ast.walk(t) if isinstance(n, ast.Name)]
            names = [n.id for n in named if isinstance(n.ctx, ast.Store)]
            for name in [node.name] if hasattr(node, "name") else names:
                if not name.startswith("_"):
                    yield f"{offered.module_name(file)}:{name}"


LISTS = (commands, protos, routes, metrics, algorithms, results)

if __name__ == "__main__":
    lists = {listed.__name__: sorted(listed()) for listed in (*LISTS, problem_names)}
    names = {path: a and json.dumps(a) for path, a in sorted(python_names().items())}
    print(json.dumps(lists | {"python_names": names}, indent=0))
