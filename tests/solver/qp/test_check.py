"""The check must refuse what is wrong, one condition at a time."""

import numpy as np
import pytest

import saddlepoint
from saddlepoint.driver import engine_for
from saddlepoint.options import Options

PROBLEM = {
    "P": np.diag([0, 1.0, 1]),
    "q": [0, -1, -1],
    "A": [[1, 0, 0], [0, 1, 1]],
    "l": [1e6, None],
    "u": [1e6, 1],
    "lb": 0,
}
ANSWER = {"x": [1e6, 0.5, 0.5], "y": [0, 0.5], "z": [0, 0, 0]}


def holds(claim, problem, point, certificate=None):
    arrays = {name: np.array(value, float) for name, value in point.items()}
    arrays["certificate"] = {name: np.array(value, float) for name, value in (certificate or {}).items()}
    return engine_for(saddlepoint.QP(**problem)).check(claim, arrays, Options()).holds


def test_the_answer_passes():
    assert holds("optimal", PROBLEM, ANSWER)


@pytest.mark.parametrize(
    "wrong",
    [
        {"x": [1e6, 0.50001, 0.50001], "y": [0, 0.49999]},  # a small row, beside a large one
        {"y": [0, 0.4]},  # the gradient
        {"x": [1e6, 0.4, 0.4], "y": [0, 0.6]},  # only the gap
        {"x": [1e6, np.nan, 0.5]},
        {"y": [0, np.nan]},
        {"y": [-1e-3, 0.5], "z": [1e-3, 0, 0]},  # a multiplier on a bound that is not there
    ],
)
def test_a_wrong_answer_fails(wrong):
    assert not holds("optimal", PROBLEM, ANSWER | wrong)


def test_bounds_hold_exactly():
    assert not holds("optimal", {"q": [1], "lb": 0}, {"x": [-1e-30], "y": [], "z": [-1]})


def test_certificates():
    point = {"x": [0], "y": [0], "z": [0]}
    assert holds("infeasible", {"q": [0], "A": [[1]], "l": 1, "ub": 0}, point, {"y": [-1], "z": [1]})
    assert not holds("infeasible", {"q": [0], "A": [[1]], "l": 1, "ub": 1}, point, {"y": [-1], "z": [1]})
    assert not holds("infeasible", {"q": [0], "A": [[1e-9]], "l": 1}, point, {"y": [-1], "z": [0]})
    assert holds("unbounded", {"q": [-1], "A": [[1]], "l": 0}, point, {"x": [1]})
    assert not holds("unbounded", {"q": [-1], "A": [[1]], "l": 1}, point, {"x": [1]})
    assert not holds("unbounded", {"q": [-1], "A": [[1e-9]], "u": 1}, point, {"x": [1]})
    assert not holds("unbounded", {"P": [[1e-9]], "q": [-1], "A": [[1]]}, point, {"x": [1]})
