"""Where the local steps of consensus ADMM run. The method sees only vectors and numbers, never a shard's data."""

from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from saddlepoint.functions.base import Function
from saddlepoint.functions.parts import identity
from saddlepoint.methods.splitting.audit import Audit, audit
from saddlepoint.methods.splitting.subproblem import Failure, Subproblem
from saddlepoint.typing import Floats


class Reply(NamedTuple):
    x: Floats
    failure: Failure | None


class Shard:
    """One local function with its factorisation and its last answer. Losing it costs time, and nothing else."""

    def __init__(self, function: Function, n: int) -> None:
        self._F = function.composite(n)
        self._step = Subproblem(self._F, identity(n))

    def prox(self, target: Floats, rho: float, tolerance: float) -> Generator[None, None, Reply]:
        """argmin f(x) + rho/2·‖x - target‖². It yields wherever it can be stopped."""
        yield from self._step.solve(target, rho, tolerance)
        return Reply(self._step.w, self._step.failure)

    def audit(self, x: Floats) -> Audit:
        return audit(self._F, x, self._step.witness)


class Placement(Protocol):
    @property
    def workers(self) -> int:
        """How many processes have taken part."""

    def prox(self, targets: Floats, rho: float, tolerance: float) -> Iterator[tuple[int, Reply] | None]:
        """One round: `Shard.prox` for each row of `targets`. Yields each shard's number and reply once, in any
        order, and None while it waits."""

    def audit(self, x: Floats) -> list[Audit]:
        """`Shard.audit` for every shard, in order."""


class InProcess:
    """Every shard in this process, one after the other."""

    workers = 1

    def __init__(self, functions: Sequence[Function], n: int) -> None:
        self._shards = [Shard(function, n) for function in functions]

    def prox(self, targets: Floats, rho: float, tolerance: float) -> Iterator[tuple[int, Reply] | None]:
        for i, shard in enumerate(self._shards):
            reply = yield from shard.prox(np.array(targets[i]), rho, tolerance)
            yield i, reply

    def audit(self, x: Floats) -> list[Audit]:
        return [shard.audit(x) for shard in self._shards]
