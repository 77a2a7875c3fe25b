import numpy as np
import pytest

from saddlepoint.linalg.cg import conjugate_gradients, jacobi


def system(seed, eigenvalues):
    random = np.random.default_rng(seed)
    Q = np.linalg.qr(random.normal(size=(len(eigenvalues),) * 2))[0]
    return (Q * eigenvalues) @ Q.T, random.normal(size=len(eigenvalues))


@pytest.mark.parametrize("seed", range(3))
def test_it_takes_one_step_for_each_distinct_eigenvalue(seed):
    H, b = system(seed, np.repeat([1.0, 3, 10], 10))
    x, ending = conjugate_gradients(H.dot, b, lambda r: r, 1e-10, 3)
    assert ending == "converged" and x == pytest.approx(np.linalg.solve(H, b))
    assert conjugate_gradients(H.dot, b, jacobi(1.0), 1e-10, 2).ending == "out of steps"


@pytest.mark.parametrize("least", [0.01, -0.01])
@pytest.mark.parametrize("seed", range(3))
def test_within_a_radius_it_ends_on_the_edge_below_the_cauchy_point(seed, least):
    H, b = system(seed, np.linspace(least, 5, 30))
    radius = 0.9 * np.linalg.norm(np.linalg.solve(H, b))
    x, ending = conjugate_gradients(H.dot, b, jacobi(1.0), 1e-10, 100, radius)
    cauchy = b * min(b @ b / (b @ H @ b), radius / np.linalg.norm(b))
    assert ending == "on the edge" and np.linalg.norm(x) == pytest.approx(radius)
    assert x @ H @ x / 2 - b @ x < cauchy @ H @ cauchy / 2 - b @ cauchy


@pytest.mark.parametrize(("least", "ending"), [(1e-3, "converged"), (-1e-3, "not definite")])
@pytest.mark.parametrize("seed", range(3))
def test_it_finds_one_faint_negative_eigenvalue(seed, least, ending):
    H, b = system(seed, np.linspace(least, 5, 100))
    assert conjugate_gradients(H.dot, b, jacobi(H.diagonal()), 1e-10, 200).ending == ending
