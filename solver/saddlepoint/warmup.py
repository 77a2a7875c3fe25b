"""Compile every kernel, or load it from the cache, so that no later solve waits for the compiler."""

from collections.abc import Callable, Iterable
from typing import Any

from saddlepoint.driver import engine_class
from saddlepoint.problems import KINDS
from saddlepoint.solving import solve

_ITERATIONS = 200


def warmup(report: Callable[[str], None] | None = None, kinds: Iterable[str] = KINDS) -> None:
    """Run each kind's example under each of its methods. `report` hears each kind's name as its turn begins."""
    for kind in kinds:
        if report:
            report(kind)
        model = KINDS[kind]
        engine = engine_class(model)
        runs: list[tuple[dict[str, Any], dict[str, Any]]]
        runs = [(model.example, {"method": method}) for method in ("auto", *model.methods)]
        runs += [(model.example, {"method": method, "textbook": True}) for method in model.textbook_methods]
        for problem, options in (*runs, *engine.rehearsals):
            solve(problem, **{"max_iterations": _ITERATIONS, **options})
