"""How a problem is to be solved."""

import functools
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from saddlepoint.errors import InvalidProblem, quote, suggest
from saddlepoint.model import Count, Model, NonNegative, Number, Positive, PositiveCount, Switch
from saddlepoint.result import Result

Method = Literal[
    "auto",
    "admm",
    "multipliers",
    "barrier_multipliers",
    "newton_multipliers",
    "low_rank_multipliers",
    "ncl",
    "exponential_multipliers",
    "linearized_multipliers",
    "penalty",
    "dual_ascent",
    "sparsa",
    "newton",
    "coordinate_ascent",
    "dynamic_programming",
    "stochastic_admm",
    "reason",
]
METHODS: tuple[str, ...] = get_args(Method)
STOCHASTIC = ("stochastic_admm", "reason")
BatchSize = Annotated[PositiveCount, Field(le=100_000)]


class Options(Model):
    """How a problem is to be solved. Every field has a default."""

    method: Method = Field("auto", description="One of the kind's methods; `auto` chooses, and hands over on a stall.")
    eps_abs: NonNegative = Field(1e-6, description="Absolute tolerance.")
    eps_rel: NonNegative = Field(1e-6, description="Relative tolerance.")
    time_limit: Positive | None = Field(None, description="Seconds, set-up included. Lifts the iteration limit.")
    max_iterations: PositiveCount | None = Field(None, description="Iterations of all methods together.")
    rho: Annotated[Number, Field(ge=1e-30, le=1e30)] | None = Field(None, description="The first penalty.")
    adaptive_rho: Switch | None = Field(None, description="Whether the penalty adapts; off in textbook mode.")
    relaxation: Annotated[Number, Field(gt=0, lt=2)] | None = Field(None, description="ADMM's over-relaxation.")
    textbook: Switch = Field(False, description="The bare recursion: no scaling, acceleration or polish.")
    warm_start: dict[str, Any] | None = Field(None, description='Vectors as in a result, or `{"job": "<id>"}`.')
    record_iterates: Switch = Field(False, description="Put the iterate's vectors in each history row.")
    vertex: Switch = Field(False, description="For a linear program: end at a vertex, so that no tie is split.")
    seed: Count = Field(0, description="For methods that draw random numbers.")
    batch_size: BatchSize | None = Field(None, description="For stochastic methods: the rows in one iteration.")
    multistart: Annotated[PositiveCount, Field(le=10_000)] = Field(
        1, description="For `nlp`: how many starts to try; all but the first are drawn from `seed`."
    )

    @field_validator("method", mode="before")
    @classmethod
    def _name_the_nearest_method(cls, value: Any) -> Any:
        if not isinstance(value, str) or value not in METHODS:
            raise InvalidProblem.at(detail=f"{quote(value)} is not a method; {suggest(quote(value), METHODS)}")
        return value

    @field_validator("warm_start", mode="before")
    @classmethod
    def _take_a_result(cls, value: Any) -> Any:
        return value.vectors if isinstance(value, Result) else value

    @model_validator(mode="after")
    def _need_a_tolerance(self) -> Self:
        if self.eps_abs == 0 and self.eps_rel == 0:
            raise InvalidProblem.at("eps_abs", detail="and eps_rel are both 0, which no floating-point answer can meet")
        return self

    @property
    def adapts_rho(self) -> bool:
        return not self.textbook if self.adaptive_rho is None else self.adaptive_rho


@functools.cache
def default_options() -> Options:
    return Options.parse({})
