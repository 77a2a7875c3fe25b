import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import saddlepoint
from saddlepoint.functions.registry import TYPES
from saddlepoint.linalg import normal
from tests.solver.models.truth import N, assert_solves, in_cvxpy, random_function, random_pairing

NAMES = sorted(TYPES)
COUPLINGS = ("equal", "A", "B", "both")


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("f", NAMES)
def test_seeded_pairings_match_clarabel(f, coupling):
    random = np.random.default_rng([NAMES.index(f), COUPLINGS.index(coupling)])
    assert_solves(*random_pairing(f, str(random.choice(NAMES)), coupling, random))


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("method", ["admm", "multipliers", "penalty"])
def test_the_multiplier_is_stationary_for_both_blocks(method, coupling):
    problem, *rest = random_pairing("least_squares", "l1", coupling, np.random.default_rng(1))
    result, f, weight = assert_solves(problem, *rest, method=method), problem["f"], problem["g"]["weight"]
    pull = problem.get("B", -np.eye(N)).T @ result.y
    slope = f["weight"] * f["A"].T @ (f["A"] @ result.x - f["b"])
    assert slope == pytest.approx(-problem.get("A", np.eye(N)).T @ result.y, abs=1e-4)
    assert np.abs(pull).max() <= weight + 1e-4
    assert -pull @ result.z == pytest.approx(weight * np.abs(result.z).sum(), abs=1e-4)


def test_disjoint_sets_come_with_a_separating_direction():
    f, g = {"type": "l2_ball", "radius": 1}, {"type": "box", "lower": [2, 0.5], "upper": 3}
    result = saddlepoint.solve({"kind": "two_block", "f": f, "g": g})
    y = result.certificate["y"]
    assert result.status == "infeasible"
    assert -np.linalg.norm(y) - np.maximum(y * [2, 0.5], 3 * y).sum() > 0  # the least of y'(x - z)


def test_an_unbounded_pairing_comes_with_a_feasible_point_and_a_ray():
    f, g = {"type": "linear", "q": [1, -1]}, {"type": "box", "lower": [2, 1]}
    result = saddlepoint.solve({"kind": "two_block", "f": f, "g": g})
    assert result.status == "unbounded"
    assert (result.x >= np.array([2, 1]) - 1e-5).all()
    assert result.certificate["x"] == pytest.approx([0, 1], abs=1e-6)


def test_a_ray_without_a_feasible_point_is_not_called_unbounded():
    f = {"type": "sum", "terms": [{"type": "linear", "q": [0, -1]}, {"type": "box", "upper": [-1, None]}]}
    assert saddlepoint.solve({"kind": "two_block", "f": f, "g": {"type": "nonnegative"}}).status == "infeasible"


def test_faint_curvature_is_not_called_unbounded():
    f = {"type": "quadratic", "P": [[1, 0], [0, 1e-12]], "q": [0, -1]}
    result = saddlepoint.solve({"kind": "two_block", "f": f, "g": {"type": "nonnegative"}}, max_iterations=2000)
    assert result.status in ("optimal", "iteration_limit")
    assert result.status != "optimal" or result.x[1] == pytest.approx(1e12, rel=1e-5)


@pytest.mark.parametrize("most_work", [np.inf, 0])
def test_a_sparse_coupling_is_factored_or_left_to_conjugate_gradients(most_work, monkeypatch):
    monkeypatch.setattr(normal, "_MOST_WORK", most_work)
    signal = np.repeat([0.0, 2, 1], 100) + np.random.default_rng(0).normal(size=300)
    f = {"type": "least_squares", "A": sp.eye(300), "b": signal}
    D = sp.eye(299, 300, 1) - sp.eye(299, 300)
    result = saddlepoint.solve({"kind": "two_block", "f": f, "g": {"type": "l1", "weight": 3}, "A": D})
    assert result.status == "optimal"
    exact = saddlepoint.solve({"kind": "total_variation", "data": signal, "weight": 3})
    assert result.x == pytest.approx(exact.x, abs=1e-3)


def test_a_warm_start_at_the_answer_ends_at_once():
    problem = random_pairing("least_squares", "simplex", "equal", np.random.default_rng(0))[0]
    first = saddlepoint.solve(problem, eps_abs=1e-10, eps_rel=1e-10)
    assert saddlepoint.solve(problem, warm_start=first).iterations == 1 < first.iterations


@pytest.mark.parametrize("g", [None, "l1", "simplex", "sum"])
@pytest.mark.parametrize("loss", ["least_squares", "logistic", "hinge", "sum"])
def test_consensus_equals_the_pooled_problem(loss, g):
    random, x = np.random.default_rng(3), cp.Variable(N)
    problem = {"kind": "consensus", "local": [random_function(loss, random) for _ in range(3)]}
    if g:
        problem["g"] = random_function(g, random)
    pooled = {"type": "sum", "terms": [*problem["local"], problem.get("g", {"type": "zero"})]}
    assert assert_solves(problem, *in_cvxpy(pooled, x), {"x": x}).workers == 1


def test_consensus_without_an_answer_makes_no_claim():
    apart = [{"type": "box", "upper": [0, 0]}, {"type": "box", "lower": [1, 1]}]
    for local in (apart, [{"type": "linear", "q": [1, 1]}], [{"type": "sum", "terms": apart}]):
        result = saddlepoint.solve({"kind": "consensus", "local": local}, max_iterations=300)
        assert result.status in ("iteration_limit", "diverged", "stalled")
