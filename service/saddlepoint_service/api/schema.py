"""The OpenAPI schema. Routes read their own queries and bodies, so they declare them here."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from saddlepoint.options import Options
from saddlepoint.problems import KINDS
from saddlepoint.problems.streams import MatrixBatch, RowBatch, Stream
from saddlepoint_service.api import models
from saddlepoint_service.api.access import needs_key
from saddlepoint_service.api.query import properties
from saddlepoint_service.api.replies import JSON, PROBLEM_JSON

_COMPONENTS = "#/components/schemas/"
_BINARY = {"type": "string", "format": "binary"}
_TEXT = {"type": "string"}
_EVENT = {
    "type": "object",
    "description": "One event. Its data are JSON: a HistoryRow for `iteration`, and a Job for `state`.",
    "properties": {"event": {"enum": ["iteration", "state"]}, "id": _TEXT, "data": _TEXT},
}
_MEDIA: dict[str, Any] = {"text/csv": _TEXT, "text/plain": _TEXT, "text/event-stream": _EVENT}
_ERRORS = {
    401: "The key is missing or not known.",
    403: "The Host or Origin is not allowed.",
    404: "There is no such job, array or stream, for this key.",
    408: "The body took too long to arrive.",
    409: "There is no result, or none in this format; or the stream has failed.",
    413: "Over a limit of size.",
    415: "The Content-Type or Content-Encoding is not supported.",
    422: "Something in the request is wrong; `errors` gives each place and cause.",
    429: "The key has too much queued, stored or open.",
    503: "The store is away, full, or takes no writes.",
}
_INVALID = {"pointer": "/problem/A", "detail": "has 3 columns but q has 2 entries"}
_HEADERS = {
    "Idempotency-Key": "Any text of up to 255 characters. A repeat gets the first one's reply, and adds nothing.",
    "Prefer": "`wait=SECONDS` does what `?wait=` does.",
    "Last-Event-ID": "Resume after this event.",
}
_EXAMPLES = {kind: {"problem": model.example} for kind, model in KINDS.items()}


def reference(name: str) -> dict[str, str]:
    return {"$ref": _COMPONENTS + name}


def _json_body(name: str, examples: dict[str, Any]) -> dict[str, Any]:
    shown = {title: {"value": value} for title, value in examples.items()}
    return {JSON: {"schema": reference(name), "examples": shown}}


JOB_BODY = _json_body("JobRequest", _EXAMPLES)
BATCH_BODY = _json_body("BatchRequest", {"two": {"jobs": [_EXAMPLES["qp"] | {"name": name} for name in "ab"]}})
STREAM_BODY = _json_body("Stream", {"lasso": {"kind": "lasso", "shape": [3]}})
SAMPLES_BODY = _json_body("Samples", {"rows": {"A": [[1, 0, 2], [0, 1, 1]], "b": [0.9, 0.1]}})
FILE_BODY = {
    "application/octet-stream": {"schema": _BINARY},
    "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _BINARY}, "required": ["file"]}},
}


def operation(
    replies: dict[int, type[BaseModel] | str | None],
    *,
    query: tuple[type[BaseModel], ...] = (),
    headers: tuple[str, ...] = (),
    body: dict[str, Any] | None = None,
    media: tuple[str, ...] = (),
    errors: tuple[int, ...] = (),
) -> dict[str, Any]:
    """A route decorator's arguments. A reply is a model, a component's name, or None; `media` are other forms of it."""
    responses: dict[int, dict[str, Any]] = {}
    for status, shape in replies.items():
        content = {JSON: {"schema": reference(shape)}} if isinstance(shape, str) else {}
        content |= {kind: {"schema": _MEDIA.get(kind, _BINARY)} for kind in media}
        responses[status] = ({"model": shape} if isinstance(shape, type) else {}) | (
            {"content": content} if content else {}
        )
    parameters = [
        {"name": name, "in": "query", "schema": schema}
        for model in query
        for name, schema in properties(model).items()
        if schema.get("type") != "object"
    ] + [{"name": n, "in": "header", "description": _HEADERS[n], "schema": {"type": "string"}} for n in headers]
    extra: dict[str, Any] = {"x-errors": [*errors, *((408, 413, 415, 429) if body else ())]}
    extra |= {"parameters": parameters} if parameters else {}
    extra |= {"requestBody": {"required": True, "content": body}} if body else {}
    return {
        "status_code": next(iter(replies)),
        "responses": responses,
        "response_model": None,
        "openapi_extra": extra,
        "generate_unique_id_function": lambda route: route.name,
    }


def _error(status: int) -> dict[str, Any]:
    content: dict[str, Any] = {"schema": reference("Error")}
    if status == 422:
        detail = "{pointer}: {detail}".format(**_INVALID)
        content["example"] = {"type": "about:blank", "title": "Unprocessable Content", "status": 422, "detail": detail}
        content["example"]["errors"] = [_INVALID]
    retry = {"Retry-After": {"description": "Seconds.", "schema": {"type": "integer"}}}
    return {"description": _ERRORS[status], "content": {PROBLEM_JSON: content}} | (
        {"headers": retry} if status in (429, 503) else {}
    )


def _components() -> dict[str, Any]:
    listed: list[type[BaseModel]] = [*KINDS.values(), Options, models.JobRequest, models.BatchRequest, models.Error]
    listed += [Stream, RowBatch, MatrixBatch]
    found, schemas = models_json_schema([(m, "validation") for m in listed], ref_template=_COMPONENTS + "{model}")
    mapping = {kind: found[model, "validation"]["$ref"] for kind, model in KINDS.items()}
    for target in mapping.values():
        schema = schemas["$defs"][target.removeprefix(_COMPONENTS)]
        schema["required"] = ["kind", *schema.get("required", [])]  # the Python models can do without it
    choice = {
        "oneOf": [{"$ref": target} for target in mapping.values()],
        "discriminator": {"propertyName": "kind", "mapping": mapping},
    }
    return dict(schemas["$defs"]) | {
        "Problem": choice,
        "Samples": {"oneOf": [reference("RowBatch"), reference("MatrixBatch")]},
    }


def _linked(value: Any) -> Any:
    """Fill in the references that the models could only name. A null default only means that a field is optional."""
    if isinstance(value, list):
        return [_linked(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    if "x-component" in value:
        return reference(value["x-component"])
    return {name: _linked(entry) for name, entry in value.items() if (name, entry) != ("default", None)}


def build(app: FastAPI, root_path: str) -> dict[str, Any]:
    schema = get_openapi(title=app.title, version=app.version, description=app.description, routes=app.routes)
    for path, methods in schema["paths"].items():
        for described in methods.values():
            statuses = {*described.pop("x-errors", ()), *((401, 403, 422, 503) if needs_key(path) else ())}
            statuses |= {404} if "{id}" in path else set()
            described["responses"] |= {str(s): {"$ref": f"#/components/responses/Error{s}"} for s in statuses}
            described["responses"] = dict(sorted(described["responses"].items()))
            described["security"] = [{"key": []}, {}] if needs_key(path) else []
    shapes = {name: shape for name, shape in schema["components"]["schemas"].items() if "ValidationError" not in name}
    schema["components"] = {
        "schemas": dict(sorted((shapes | _components()).items())),
        "responses": {f"Error{status}": _error(status) for status in _ERRORS},
        "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
    }
    return dict(_linked(schema)) | ({"servers": [{"url": root_path}]} if root_path else {})
