"""The public ways to solve a problem in this process."""

import copy
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from saddlepoint.driver import Driver, engine_for
from saddlepoint.errors import InvalidProblem
from saddlepoint.problems import parse_options, parse_problem
from saddlepoint.problems.base import Problem
from saddlepoint.result import Result


def solve(problem: Problem | Mapping[str, Any], **options: Any) -> Result:
    """Solve a problem, given as its JSON form in a dict or as its typed model.

    NumPy arrays and SciPy sparse matrices are taken as they are. Bad input raises `InvalidProblem`.
    """
    began = time.perf_counter()
    checked = parse_problem(problem)
    return Driver(engine_for(checked), parse_options(options, checked), began=began).solve()


class Solver:
    """A problem that is solved again and again. It keeps its set-up, and starts each solve from the last answer."""

    def __init__(self, problem: Problem | Mapping[str, Any], **options: Any) -> None:
        checked = copy.deepcopy(parse_problem(problem))  # the caller may reuse its arrays
        self._options = parse_options(options, checked)
        self._engine = engine_for(checked)
        self._start = self._options.warm_start

    def solve(self) -> Result:
        result = Driver(self._engine, self._options, start=self._start or {}).solve()
        if result.status in ("optimal", "locally_optimal", "iteration_limit", "time_limit"):
            self._start = {name: v.copy() if isinstance(v, np.ndarray) else v for name, v in result.vectors.items()}
        return result

    def update(self, **changes: Any) -> None:
        """Replace fields of the problem, such as `q`, `l` and `u`. A refused update changes nothing."""
        before = self._engine.problem
        try:
            self._engine.update(changes)
        except InvalidProblem as error:
            raise error.under("problem") from None
        if self._engine.problem is not before and self._engine.problem.start_shapes() != before.start_shapes():
            self._start = None
