"""A classifier whose weights are tied along a graph of its features, fitted by stochastic ADMM.

    minimise  Σ hinge(bᵢ aᵢ'x) + ½‖x‖² + weight·‖z‖₁   subject to   Fx − z = 0

F has a row for each edge, with 1 and −1 at its ends. The penalty has no simple proximal step in x, but it has in z.
"""

import numpy as np
import scipy.sparse as sp

import saddlepoint

# 12 instruments with 10 sensors each. The sensors of one instrument matter alike, which the graph says.
random = np.random.default_rng(0)
truth = np.repeat(random.normal(size=12), 10)
F = sp.kron(sp.eye(12), sp.eye(9, 10) - sp.eye(9, 10, k=1))


def draw(count):
    A = random.normal(size=(count, len(truth)))
    return A, np.sign(A @ truth + 2 * random.normal(size=count))


(A, b), (unseen, labels) = draw(400), draw(5000)
loss = {"type": "sum", "terms": [{"type": "hinge", "A": A, "b": b}, {"type": "squared_l2"}]}
accuracy = {}
for weight in (0, 10):
    problem = {"kind": "two_block", "f": loss, "g": {"type": "l1", "weight": weight}, "A": F}
    result = saddlepoint.solve(problem, method="stochastic_admm", max_iterations=10_000)
    accuracy[weight] = np.mean(np.sign(unseen @ result.x) == labels)
    print(f"weight {weight}: {accuracy[weight]:.1%} right on unseen samples, objective {result.objective:.1f}")
