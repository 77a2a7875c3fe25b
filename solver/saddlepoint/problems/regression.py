"""Linear models fitted to rows of data: `lasso`, `logistic` and `svm`."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, TypeAdapter, WrapValidator, model_validator

from saddlepoint.arrays import Context, Matrix, RowMatrix, Vector
from saddlepoint.errors import InvalidProblem
from saddlepoint.functions.base import check_labels, check_rows
from saddlepoint.model import NonNegative, Positive, Switch
from saddlepoint.options import STOCHASTIC, Options
from saddlepoint.problems.base import Problem
from saddlepoint.typing import Point

_ONE: TypeAdapter[float] = TypeAdapter(NonNegative)
_Path = Annotated[list[NonNegative], Field(min_length=1, max_length=1000)]
_MANY: TypeAdapter[list[float]] = TypeAdapter(_Path)
_Labels = Annotated[Vector, AfterValidator(check_labels), Field(description="Labels: -1 and 1, or 0 and 1.")]
_CLASSES = {"A": [[2, 1], [1, 3], [3, 2], [0, 1], [-1, 0], [1, -2], [2, 2]], "b": [1, 1, 1, -1, -1, -1, -1]}


def _one_or_many(value: Any, _: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return (_MANY if isinstance(value, list | tuple) else _ONE).validate_python(value)


class Regression(Problem):
    A: Matrix = Field(description="A row for each sample and a column for each feature.")
    b: Vector = Field(description="The response, one entry for each row.")
    intercept: Switch = Field(False, description="Add a constant to Ax. It is not penalised.")

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        check_rows(self.A, self.b)
        if not len(self.b):
            raise InvalidProblem.at("A", detail="has no rows")
        return self

    def sizes(self) -> dict[str, int]:
        return {"samples": self.A.shape[0], "variables": self.A.shape[1], "nonzeros": int(self.A.size)}

    def start_shapes(self) -> Mapping[str, tuple[int, ...] | None]:
        return {"x": (self.A.shape[1],), "intercept": ()}


class Lasso(Regression):
    """Minimise ½‖Ax + intercept − b‖² + l1·‖x‖₁ + ridge·½‖x‖²."""

    methods: ClassVar[tuple[str, ...]] = ("admm", "multipliers", "sparsa", *STOCHASTIC)
    textbook_methods: ClassVar[tuple[str, ...]] = ("admm",)
    engine: ClassVar[str] = "saddlepoint.models.lasso.auto:LassoEngine"
    judge: ClassVar[str] = "saddlepoint.claims.models.lasso:LassoJudge"
    example: ClassVar[dict[str, Any]] = {
        "kind": "lasso",
        "A": [[1, 2, 0], [0, 1, 1], [2, 0, 1], [1, 1, 1], [3, 0, 1]],
        "b": [2.1, -0.1, 3.9, 2, 6.1],
        "l1": 0.5,
    }

    kind: Literal["lasso"] = "lasso"
    l1: Annotated[NonNegative | _Path, WrapValidator(_one_or_many)] = Field(description="A list gives a path.")
    ridge: NonNegative = 0.0
    nonnegative: Switch = Field(False, description="Require x ≥ 0.")

    def values(self) -> list[float]:
        """Of l1."""
        return self.l1 if isinstance(self.l1, list) else [self.l1]

    def start_shapes(self) -> Mapping[str, tuple[int, ...] | None]:
        return {**super().start_shapes(), "z": (self.A.shape[1],), "y": (self.A.shape[1],), "path": None}

    def result_size(self) -> int:
        return super().result_size() + len(self.values()) * int(self.A.shape[1])

    def check_options(self, options: Options) -> None:
        super().check_options(options)
        if options.method in STOCHASTIC and isinstance(self.l1, list):
            others = ", ".join(method for method in ("auto", *self.methods) if method not in STOCHASTIC)
            raise InvalidProblem.at("method", detail=f"{options.method!r} does not suit a path; choose from {others}")


class Logistic(Regression):
    """Minimise Σ log(1 + exp(−bᵢ(aᵢ'x + intercept))) + l1·‖x‖₁ + ridge·½‖x‖²."""

    methods: ClassVar[tuple[str, ...]] = ("admm", "newton", *STOCHASTIC)
    engine: ClassVar[str] = "saddlepoint.models.logistic.auto:LogisticEngine"
    judge: ClassVar[str] = "saddlepoint.claims.models.logistic:LogisticJudge"
    iteration_limit: ClassVar[int] = 50_000
    example: ClassVar[dict[str, Any]] = {"kind": "logistic", **_CLASSES, "l1": 0.2, "intercept": True}

    kind: Literal["logistic"] = "logistic"
    b: _Labels
    l1: NonNegative = 0.0
    ridge: NonNegative = 0.0

    @model_validator(mode="after")
    def _has_both_classes(self) -> Self:
        if self.intercept and self.b.min() == self.b.max():
            raise InvalidProblem.at("b", detail="has only one class, so the best intercept is infinite")
        return self


class SVM(Regression):
    """Minimise ½‖x‖² + C·Σ max(0, 1 − bᵢ(aᵢ'x + intercept))."""

    methods: ClassVar[tuple[str, ...]] = ("admm", "multipliers", "coordinate_ascent", "stochastic_admm")
    engine: ClassVar[str] = "saddlepoint.models.svm.auto:SVMEngine"
    judge: ClassVar[str] = "saddlepoint.claims.models.svm:SVMJudge"
    iteration_limit: ClassVar[int] = 50_000
    example: ClassVar[dict[str, Any]] = {"kind": "svm", **_CLASSES, "C": 1, "intercept": True}

    kind: Literal["svm"] = "svm"
    A: RowMatrix = Field(description="A row for each sample and a column for each feature.")
    b: _Labels
    C: Positive = Field(description="The weight of the hinge loss.")

    def start_shapes(self) -> Mapping[str, tuple[int, ...] | None]:
        return {**super().start_shapes(), "y": self.b.shape}

    def check_start(self, start: Mapping[str, Any], context: Context = None) -> Point:
        """A fit to other rows is a good start, though its multipliers are not."""
        y = start.get("y")
        is_of_other_rows = isinstance(y, list | np.ndarray) and np.size(np.array(y, dtype=object)) != len(self.b)
        return super().check_start({**start, "y": None} if is_of_other_rows else start, context)
