"""The nearest valid correlation matrix to estimates that contradict each other, as a two-block problem."""

import numpy as np

import saddlepoint

estimate = np.array([[1, 0.9, 0.7], [0.9, 1, -0.4], [0.7, -0.4, 1]])
distance = {"type": "least_squares", "A": np.eye(9), "b": estimate.ravel()}
unit_diagonal = {"type": "affine", "A": np.eye(9)[::4], "b": np.ones(3)}
f = {"type": "sum", "terms": [distance, unit_diagonal]}
result = saddlepoint.solve({"kind": "two_block", "f": f, "g": {"type": "psd", "size": 3}})
print(result.status, result.z.reshape(3, 3).round(3), sep="\n")
