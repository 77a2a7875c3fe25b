"""One vector that many functions have to agree on."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from saddlepoint.errors import InvalidProblem
from saddlepoint.functions.base import Function, Path
from saddlepoint.functions.registry import AnyFunction, check_length
from saddlepoint.problems.base import Problem


class Consensus(Problem):
    """Minimise Σ fᵢ(x) + g(x), where each local function fᵢ holds a shard of the data."""

    methods: ClassVar[tuple[str, ...]] = ("admm",)
    textbook_methods: ClassVar[tuple[str, ...]] = ("admm",)
    engine: ClassVar[str] = "saddlepoint.kinds.consensus:ConsensusEngine"
    iteration_limit: ClassVar[int] = 10_000
    example: ClassVar[dict[str, Any]] = {
        "kind": "consensus",
        "local": [
            {"type": "least_squares", "A": [[1, 2, 0], [0, 1, 1], [2, 0, 1]], "b": [2.1, -0.1, 3.9]},
            {"type": "least_squares", "A": [[1, 1, 1], [3, 0, 1], [0, 2, 1]], "b": [2, 6.1, 0.1]},
        ],
        "g": {"type": "l1", "weight": 0.5},
    }

    kind: Literal["consensus"] = "consensus"
    local: list[AnyFunction] = Field(min_length=1, max_length=10_000)
    g: AnyFunction | None = Field(None, description="A regulariser or a set; zero if left out.")

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        n = self.sizes()["variables"]
        if not n:
            raise InvalidProblem.at("local", detail="needs a function that says how long x is, such as a loss on data")
        for path, function in self.functions():
            check_length(function, n, f"another function takes {n}", *path)
        return self

    def functions(self) -> list[tuple[Path, Function]]:
        shared: list[tuple[Path, Function]] = [(("g",), self.g)] if self.g else []
        return [*((("local", i), f) for i, f in enumerate(self.local)), *shared]

    def sizes(self) -> dict[str, int]:
        return {"variables": next((n for _, f in self.functions() if (n := f.length())), 0), "shards": len(self.local)}

    def start_shapes(self) -> Mapping[str, tuple[int, ...] | None]:
        n = self.sizes()["variables"]
        return {"x": (n,), "z": (n,), "y": (len(self.local), n), "workers": None}
