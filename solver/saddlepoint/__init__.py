"""Saddlepoint's library. The names in `__all__` and `saddlepoint.interfaces` are public; the rest is internal."""

from saddlepoint.errors import InvalidProblem
from saddlepoint.formats import read
from saddlepoint.problems.qp import QP
from saddlepoint.result import Result
from saddlepoint.solving import Solver, solve

__version__ = "0.1.0"
__all__ = ["QP", "InvalidProblem", "Result", "Solver", "read", "solve"]
