"""Query parameters, checked by the same strict models as bodies are."""

import contextlib
import functools
from collections.abc import Iterable
from typing import Any, TypeVar

import orjson
from pydantic import BaseModel
from starlette.requests import Request

from saddlepoint.errors import InvalidProblem, suggest
from saddlepoint.model import Model

M = TypeVar("M", bound=Model)


@functools.cache
def properties(model: type[BaseModel]) -> dict[str, dict[str, Any]]:
    """Each field's JSON schema, without the null that stands for leaving it out."""
    found = {}
    for name, schema in model.model_json_schema().get("properties", {}).items():
        choices = [choice for choice in schema.pop("anyOf", [{}]) if choice.get("type") != "null"]
        given = {key: value for key, value in schema.items() if key != "title" and value is not None}
        found[name] = (choices[0] if len(choices) == 1 else {"anyOf": choices}) | given
    return found


def _typed(text: str, schema: dict[str, Any]) -> Any:
    if schema.get("type") == "string":
        return text
    if text.lower() in ("true", "false") or (schema.get("type") == "boolean" and text in ("0", "1")):
        return text.lower() in ("true", "1")
    for read in (orjson.loads, float):
        with contextlib.suppress(ValueError):
            return read(text)
    return text


def split(pairs: Iterable[tuple[str, str]], *models: type[BaseModel]) -> list[dict[str, Any]]:
    """The values that belong to each model, as the types that its fields have."""
    shares: list[dict[str, Any]] = [{} for _ in models]
    for name, text in pairs:
        for share, model in zip(shares, models, strict=True):
            if name in share:
                raise InvalidProblem.at("query", name, detail="is given twice")
            if name in properties(model):
                share[name] = _typed(text, properties(model)[name])
                break
        else:
            known = [field for model in models for field in properties(model)]
            advice = suggest(name, known) if known else "this route takes none"
            raise InvalidProblem.at("query", name, detail=f"is not a known parameter; {advice}")
    return shares


def check(model: type[M], values: dict[str, Any]) -> M:
    try:
        return model.parse(values)
    except InvalidProblem as error:
        raise error.under("query") from None


def read(request: Request, model: type[M]) -> M:
    return check(model, split(request.query_params.multi_items(), model)[0])
