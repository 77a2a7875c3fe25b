"""The registry of problem kinds, and the one way in for a problem and its options."""

import importlib
import inspect
import pkgutil
from collections.abc import Mapping
from typing import Any

from saddlepoint.arrays import Context
from saddlepoint.errors import InvalidProblem, quote, suggest
from saddlepoint.options import Options, default_options
from saddlepoint.problems.base import Problem


def _find_kinds() -> dict[str, type[Problem]]:
    """Every model in this folder that names its kind, `qp` first."""
    modules = [importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]
    classes: list[Any] = [value for module in modules for value in vars(module).values() if inspect.isclass(value)]
    models = [c for c in classes if Problem in c.__mro__ and not c.model_fields["kind"].is_required()]
    kinds = {model.model_fields["kind"].default: model for model in models}
    return {kind: kinds[kind] for kind in sorted(kinds, key=lambda kind: (kind != "qp", kind))}


KINDS = _find_kinds()


def parse_problem(value: Any, context: Context = None) -> Problem:
    """A checked problem. Pointers of errors start at `/problem`."""
    if isinstance(value, Problem):
        return value
    if not isinstance(value, Mapping):
        raise InvalidProblem.at("problem", detail=f"must be an object with a kind, not {quote(value)}")
    if "kind" not in value:
        raise InvalidProblem.at("problem", "kind", detail=f"is required; choose from {', '.join(KINDS)}")
    kind = value["kind"]
    if not isinstance(kind, str) or kind not in KINDS:
        raise InvalidProblem.at("problem", "kind", detail=f"{quote(kind)} is not a kind; {suggest(quote(kind), KINDS)}")
    try:
        return KINDS[kind].parse(dict(value), context)
    except InvalidProblem as error:
        raise error.under("problem") from None


def parse_options(value: Any, problem: Problem, context: Context = None) -> Options:
    """Checked options that suit the problem. Pointers of errors start at `/options`.

    The context's `results`, if any, is a function from a job's id to that job's result vectors.
    """
    try:
        options = default_options() if isinstance(value, dict) and not value else Options.parse(value)
        problem.check_options(options)
    except InvalidProblem as error:
        raise error.under("options") from None
    if options.warm_start is None:
        return options
    try:
        start = problem.check_start(_earlier_result(options.warm_start, context), context)
    except InvalidProblem as error:
        raise error.under("options", "warm_start") from None
    return options.model_copy(update={"warm_start": start or None})


def _earlier_result(start: dict[str, Any], context: Context) -> Mapping[str, Any]:
    if "job" not in start:
        return start
    if len(start) > 1 or not isinstance(start["job"], str):
        raise InvalidProblem.at("job", detail="must be a job's id, with no other field beside it")
    if not context or "results" not in context:
        raise InvalidProblem.at("job", detail="refers to a job, which only a service has; pass the result itself")
    return dict(context["results"](start["job"]))
