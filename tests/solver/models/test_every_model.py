"""What holds for all the models alike."""

import json
import subprocess
import sys

import numpy as np
import pytest

import saddlepoint
from saddlepoint.driver import Driver, engine_for
from saddlepoint.problems import KINDS, parse_options, parse_problem
from saddlepoint.wire import jsonable

MODELS = ("two_block", "consensus", "lasso", "logistic", "svm", "basis_pursuit", "total_variation")
MODELS += ("matrix_completion", "robust_pca")
COLOUR = {"kind": "total_variation", "data": np.arange(36.0).reshape(3, 4, 3) % 5, "weight": 1, "mask": np.eye(3, 4)}
PROBLEMS = {kind: KINDS[kind].example for kind in MODELS}
PROBLEMS |= {"colour": COLOUR, "path": KINDS["lasso"].example | {"l1": [2, 1], "intercept": True}}
each_problem = pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)


@each_problem
def test_the_wire_form_gives_the_same_answer_and_the_answer_is_a_warm_start(problem):
    first = saddlepoint.solve(problem)
    again = saddlepoint.solve(json.loads(json.dumps(jsonable(parse_problem(problem).to_tree()))))
    warm = saddlepoint.solve(problem, warm_start=json.loads(json.dumps(first.to_dict())))
    assert first.status == again.status == warm.status == "optimal"
    assert again.objective == first.objective == pytest.approx(warm.objective, rel=1e-4)


@each_problem
def test_the_check_refuses_a_point_that_is_slightly_off(problem):
    model = parse_problem(problem)
    engine, options = engine_for(model), parse_options({}, model)
    point = Driver(engine, options).solve().vectors
    assert engine.check("optimal", point, options).holds
    name = "low_rank" if "low_rank" in point else "x"
    assert not engine.check("optimal", point | {name: 1.02 * point[name]}, options).holds


@each_problem
def test_a_run_can_be_cancelled_at_its_first_step_and_resumed(problem):
    model = parse_problem(problem)
    stopped = Driver(engine_for(model), parse_options({}, model), watch=lambda _: False).solve()
    assert stopped.status == "cancelled" or stopped.iterations == 1
    assert Driver(engine_for(model), parse_options({}, model), resume=stopped).solve().status == "optimal"


@each_problem
def test_a_tolerance_below_rounding_ends_at_the_answer(problem):
    result = saddlepoint.solve(problem, eps_abs=1e-300, eps_rel=0, max_iterations=500)
    assert result.status in ("optimal", "stalled", "iteration_limit")
    if "path" not in result.vectors:
        assert result.objective == pytest.approx(saddlepoint.solve(problem).objective, rel=1e-4)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@each_problem
def test_numbers_that_overflow_give_a_status(problem, scale):
    def scaled(tree):
        if isinstance(tree, list) and isinstance(tree[0], dict):
            return [scaled(entry) for entry in tree]
        if not isinstance(tree, dict):
            return tree
        return {k: scale * np.array(v) if k in ("A", "data", "values") else scaled(v) for k, v in tree.items()}

    result = saddlepoint.solve(scaled(problem), max_iterations=100)
    assert result.status != "optimal" or np.isfinite(result.objective)


def sparse(shape, rows, cols):
    return {"shape": shape, "rows": rows, "cols": cols, "values": [1] * len(rows)}


@pytest.mark.parametrize(
    ("kind", "fields", "pointer", "words"),
    [
        ("two_block", {"A": [[1, 2]]}, "/f", "A has 2 columns"),
        ("two_block", {"A": np.eye(3), "c": [1]}, "/c", "A has 3 rows"),
        ("consensus", {"g": {"type": "psd", "size": 2}}, "/g", "another function takes 3"),
        ("consensus", {"local": [{"type": "l1"}]}, "/local", "how long x is"),
        ("lasso", {"l1": [1, -1]}, "/l1/1", "greater than or equal to 0"),
        ("lasso", {"l1": "1"}, "/l1", "number"),
        ("lasso", {"b": [1]}, "/b", "A has 5 rows"),
        ("logistic", {"b": [1] * 7}, "/b", "only one class"),
        ("svm", {"b": [1, 2, 1, 1, 1, 1, 1]}, "/b/1", "labels"),
        ("basis_pursuit", {"radius": 1, "l2_fit": 1}, "/l2_fit", "choose one"),
        ("basis_pursuit", {"weights": [1, 1, -1, 1, 1, 1]}, "/weights/2", "0 or more"),
        ("total_variation", {"radius": 1}, "/radius", "only one"),
        ("total_variation", {"data": [[1, 2], [3]]}, "/data/1", "the first has [2]"),
        ("total_variation", {"data": [[1, None]]}, "/data/0/1", "must be a number"),
        ("total_variation", {"data": [[[[1]]]]}, "/data/0/0", "nested too deeply"),
        ("total_variation", {"mask": [1, 0]}, "/mask", "data has [12]"),
        ("total_variation", {"mask": [0.5] * 12}, "/mask/0", "1 (observed)"),
        ("total_variation", {"kernel": [1] * 13}, "/kernel", "does not fit"),
        ("matrix_completion", {"observed": sparse([2, 2], [1, 0, 1], [0, 0, 0])}, "/observed", "row 1, column 0"),
        ("matrix_completion", {"observed": sparse([10**6] * 2, [0], [0])}, "/observed", "over the limit"),
        ("matrix_completion", {"observed": [[1, 0]]}, "/observed", "must be a sparse matrix"),
        ("robust_pca", {"data": sparse([10**6] * 2, [0], [0])}, "/data", "over the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_with_its_place(kind, fields, pointer, words):
    with pytest.raises(saddlepoint.InvalidProblem) as refusal:
        saddlepoint.solve(KINDS[kind].example | fields)
    assert refusal.value.errors[0]["pointer"] == "/problem" + pointer
    assert words in refusal.value.errors[0]["detail"]


def test_validating_a_model_loads_no_compiler():
    code = "import sys; from saddlepoint.problems import *; [parse_problem(k.example) for k in KINDS.values()]"
    subprocess.run([sys.executable, "-c", code + "; assert 'numba' not in sys.modules"], check=True)
