"""What every problem kind declares."""

import functools
import importlib
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from saddlepoint import arrays
from saddlepoint.errors import InvalidProblem, suggest
from saddlepoint.model import Model
from saddlepoint.options import STOCHASTIC, Options
from saddlepoint.result import COMMON_FIELDS
from saddlepoint.typing import Point


@functools.cache
def named_class(name: str) -> Any:
    """The class that a kind names as "module:class". It is imported on first use, so that validation stays light."""
    module, attribute = name.split(":")
    return getattr(importlib.import_module(module), attribute)


class Problem(Model):
    """A kind's wire format and validation. It imports no compiled code, so the API and the client stay light."""

    methods: ClassVar[tuple[str, ...]]  # besides auto
    textbook_methods: ClassVar[tuple[str, ...]] = ()  # auto takes the first
    multistarts: ClassVar[bool] = False  # whether another start can give another answer
    engine: ClassVar[str]  # its Engine, for `named_class`
    judge: ClassVar[str]  # its Judge, likewise
    example: ClassVar[dict[str, Any]]  # a runnable problem in plain JSON values
    iteration_limit: ClassVar[int] = 200_000  # when the user gives no limit of either sort

    kind: str

    @functools.cached_property
    def _notes(self) -> tuple[str, ...]:
        """What a file's reader had to assume, which it sets; the result repeats them as warnings.

        As one of pydantic's private attributes, it would add a thirtieth to a small solve.
        """
        return ()

    def sizes(self) -> dict[str, int]:
        """The dimensions that a user would quote."""
        raise NotImplementedError

    def is_linear(self) -> bool:
        """Whether it is a linear program, stated by its matrix."""
        return False

    def warnings(self) -> list[str]:
        """What is legal but likely to cause trouble."""
        return list(self._notes)

    def start_shapes(self) -> Mapping[str, tuple[int, ...] | None]:
        """Each result field with the shape that a warm start gives it, or None if a start has no use for it."""
        raise NotImplementedError

    def result_size(self) -> int:
        """About how many numbers a result holds."""
        return sum(math.prod(shape) for shape in self.start_shapes().values() if shape)

    def check_start(self, start: Mapping[str, Any], context: arrays.Context = None) -> Point:
        """A warm start as arrays of the right shapes. A whole result is taken as well."""
        shapes = self.start_shapes()
        point: Point = {}
        for name, value in start.items():
            if name not in shapes and name not in COMMON_FIELDS:
                raise InvalidProblem.at(name, detail=f"is not a vector of {self.kind}; {suggest(name, shapes)}")
            if (shape := shapes.get(name)) is None or value is None:
                continue
            try:
                read = arrays.matrix if len(shape) == 2 else arrays.vector
                values = read(value if shape else [value], context)
            except InvalidProblem as error:
                raise error.under(name) from None
            if shape and values.shape != shape:
                detail = f"has shape {list(values.shape)} but this problem needs {list(shape)}"
                raise InvalidProblem.at(name, detail=detail)
            values = values if isinstance(values, np.ndarray) else values.toarray()
            point[name] = np.ascontiguousarray(values) if shape else float(values[0])
        return point

    def check_options(self, options: Options) -> None:
        """Refuse options that do not suit this problem, with pointers relative to the options."""
        if options.textbook and not self.textbook_methods:
            raise InvalidProblem.at("textbook", detail=f"is not available for {self.kind}")
        if options.multistart > 1 and not self.multistarts:
            raise InvalidProblem.at("multistart", detail=f"has no use for {self.kind}: every start gives the optimum")
        if options.vertex and not self.is_linear():
            detail = "is only for a linear program: a qp without P, or a conic problem without P or curved cones"
            raise InvalidProblem.at("vertex", detail=detail)
        if options.vertex and options.textbook:
            raise InvalidProblem.at("vertex", detail="does not go with textbook, which is one bare recursion")
        if options.batch_size and options.method not in STOCHASTIC:
            raise InvalidProblem.at("batch_size", detail=f"is only for the methods {' and '.join(STOCHASTIC)}")
        suitable = ("auto", *(self.textbook_methods if options.textbook else self.methods))
        if options.method not in suitable:
            what = f"{self.kind} in textbook mode" if options.textbook else self.kind
            detail = f"{options.method!r} does not suit {what}; choose from {', '.join(suitable)}"
            raise InvalidProblem.at("method", detail=detail)
