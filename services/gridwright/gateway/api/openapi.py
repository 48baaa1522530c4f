"""The OpenAPI document, from the operations and the proto descriptors with their comments."""

import inspect
import re
from collections.abc import Iterable
from typing import Any

from gridwright import __version__, problems
from gridwright.gateway.api.messages import (
    JSON_TYPES,
    STRUCT,
    TIMESTAMP,
    is_map,
    rule_of,
    shown_fields,
)
from gridwright.gateway.api.operation import Content, Handler, Operation, Schema
from gridwright.gateway.errors import PROBLEM_TYPE
from gridwright.gateway.sessions import SESSION_COOKIE
from gridwright.tables import parse_cell
from gridwright.tables.comments import comment
from gridwright.v1 import schema_pb2
from gridwright.v1.http_pb2 import HttpProblemDetails
from gridwright.v1.result_pb2 import Result

TABLES = {"$ref": "#/components/schemas/Tables"}
"""The tables of an instance of any problem."""
RESULT = {"$ref": "#/components/schemas/ResultFile"}

_ERRORS = {
    400: "The request or its tables are wrong.",
    401: "The token is missing or wrong.",
    403: "The token's role is too low, or the request comes from another site.",
    404: "Nothing has this id or name.",
    408: "The body stalled.",
    409: "The job has not ended, or the idempotency key was used for another request.",
    413: "The body is too large, or needs too much memory.",
    415: "The Content-Encoding is not gzip.",
    429: "The queue is full.",
    503: "A service is away; try again.",
}
_PATH_PARAMETERS = {"id": "An id; for an instance, a name will do.", "name": "The file's name."}
_SCALARS = {"type": ["string", "number", "boolean", "null"]}
_PYTHON_TYPES = {"string": str, "boolean": bool, "number": float, "integer": int}


def document(operations: Iterable[tuple[Operation, Handler]]) -> dict[str, Any]:
    schemas = _Schemas()
    paths: dict[str, dict[str, Any]] = {}
    for operation, handler in operations:
        path = operation.path.replace(":path}", "}")
        paths.setdefault(path, {})[operation.method.lower()] = _operation(
            operation, handler, schemas
        )
    errors = {
        f"Error{status}": {
            "description": text,
            "content": schemas.content({PROBLEM_TYPE: HttpProblemDetails}, is_input=False),
        }
        for status, text in _ERRORS.items()
    }
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Gridwright",
            "version": __version__,
            "description": "Store an instance, queue a job on it, wait, and fetch its files.",
        },
        "paths": paths,
        "security": [{"bearer": []}, {"basic": []}, {"session": []}],
        "components": {
            "schemas": schemas.all(),
            "responses": errors,
            "securitySchemes": {
                "bearer": {"type": "http", "scheme": "bearer"},
                "basic": {
                    "type": "http",
                    "scheme": "basic",
                    "description": "Any user name, and the token as the password.",
                },
                "session": {"type": "apiKey", "in": "cookie", "name": SESSION_COOKIE},
            },
        },
    }


def _operation(operation: Operation, handler: Handler, schemas: "_Schemas") -> dict[str, Any]:
    summary, _, more = (inspect.getdoc(handler) or "").partition("\n\n")
    text = {"type": "string"}
    parameters = [
        _parameter(name, "path", text, _PATH_PARAMETERS[name], required=True)
        for name in re.findall(r"\{(\w+)", operation.path)
    ]
    parameters += [
        _parameter(f.name, "query", schemas.field(f, True), comment(f), rule_of(f).required)
        for f in operation.query.DESCRIPTOR.fields
    ]
    parameters += [_parameter(n, "header", text, about) for n, about in operation.headers.items()]
    responses: dict[str, Any] = {
        str(status): {"description": about, "content": schemas.content(content, is_input=False)}
        for status, (about, content) in operation.responses.items()
    }
    responses |= {str(s): {"$ref": f"#/components/responses/Error{s}"} for s in _ERRORS}
    described = {
        "operationId": handler.__name__,
        "summary": summary,
        "description": f"{' '.join(more.split())} Role: {operation.role.name.lower()}.".strip(),
        "parameters": parameters,
        "responses": responses,
    }
    if operation.body:
        described["requestBody"] = {"content": schemas.content(operation.body, is_input=True)}
    return described


def _parameter(
    name: str, place: str, schema: dict[str, Any], about: str, required: bool = False
) -> dict[str, Any]:
    return _described({"name": name, "in": place, "required": required, "schema": schema}, about)


def _described(schema: dict[str, Any], text: str) -> dict[str, Any]:
    return schema | {"description": text} if text else schema


class _Schemas:
    """The schema of each message that is referred to.

    In input, fields may be left out and unknown ones are refused. Output has every field, and may
    gain more.
    """

    def __init__(self) -> None:
        self._named: dict[str, dict[str, Any]] = {}

    def all(self) -> dict[str, dict[str, Any]]:
        chosen = [problems.get(name) for name in problems.NAMES]
        for problem in chosen:
            self._message(problem.plan_message.DESCRIPTOR, True)
        instances = [self._message(p.instance_message.DESCRIPTOR, True) for p in chosen]
        result = self._object(Result.DESCRIPTOR, False)
        del result["properties"]["details"]
        result["properties"]["format_version"] = {"type": "integer"}
        result["required"] = list(result["properties"])
        named = self._named | {"Tables": {"anyOf": instances}, "ResultFile": result}
        return dict(sorted(named.items()))

    def content(self, content: Content, *, is_input: bool) -> dict[str, Any]:
        return {media: {"schema": self._of(s, is_input)} for media, s in content.items()}

    def field(self, field: Any, is_input: bool) -> dict[str, Any]:
        if is_map(field):
            value = self.field(field.message_type.fields_by_name["value"], is_input)
            return {"type": "object", "additionalProperties": _SCALARS if is_input else value}
        if field.message_type:
            one = self._message(field.message_type, is_input)
        else:
            one = _scalar(JSON_TYPES[field.type], rule_of(field))
        if field.is_repeated:
            return {"type": "array", "items": one}
        if not field.has_presence or rule_of(field).required:
            return one
        if field.message_type or "enum" in one:
            return {"anyOf": [one, {"type": "null"}]}
        return one | {"type": [one["type"], "null"]}

    def _of(self, schema: Schema, is_input: bool) -> dict[str, Any]:
        if isinstance(schema, list):
            return {"type": "array", "items": self._of(schema[0], is_input)}
        return schema if isinstance(schema, dict) else self._message(schema.DESCRIPTOR, is_input)

    def _message(self, descriptor: Any, is_input: bool) -> dict[str, Any]:
        if descriptor.full_name == TIMESTAMP:
            return {"type": "string", "format": "date-time"}
        if descriptor.full_name == STRUCT:
            return {"type": "object", "additionalProperties": _SCALARS if is_input else True}
        name = descriptor.name.removeprefix("Http")
        if name not in self._named:
            self._named[name] = self._object(descriptor, is_input)
        return {"$ref": f"#/components/schemas/{name}"}

    def _object(self, descriptor: Any, is_input: bool) -> dict[str, Any]:
        # A map in a table's row stands for further columns, which are given by their own names.
        spread = [
            field
            for field in shown_fields(descriptor)
            if rule_of(field).pattern or _is_months(field)
        ]
        fields = [field for field in shown_fields(descriptor) if field not in spread]
        schema: dict[str, Any] = {
            "type": "object",
            "properties": {f.name: _described(self.field(f, is_input), comment(f)) for f in fields},
            "required": [f.name for f in fields if not is_input or _is_required(f)],
        }
        if is_input:
            schema["additionalProperties"] = (
                _described(_SCALARS, " ".join(map(comment, spread))) if spread else False
            )
        return _described(schema, comment(descriptor))


def _is_months(field: Any) -> bool:
    return is_map(field) and rule_of(field).format == "month"


def _is_required(field: Any) -> bool:
    table = field.GetOptions().Extensions[schema_pb2.table]
    return bool(rule_of(field).required or table.required or table.expected)


def _scalar(kind: str, rule: schema_pb2.ColumnRule) -> dict[str, Any]:
    schema: dict[str, Any] = {"type": kind}
    for name, keyword in (("min", "minimum"), ("max", "maximum"), ("above", "exclusiveMinimum")):
        if rule.HasField(name):  # type: ignore[arg-type]
            schema[keyword] = getattr(rule, name)
    if rule.choices:
        schema["enum"] = list(rule.choices)
    if rule.default:
        schema["default"] = parse_cell(rule.default, _PYTHON_TYPES[kind])
    return schema
