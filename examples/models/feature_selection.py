"""Which of 2,000 genes explain a trait in 100 samples? A lasso path shows them entering."""

import numpy as np

import saddlepoint

random = np.random.default_rng(0)
expression = random.normal(size=(100, 2000))
trait = 5 + expression[:, [7, 300, 1500]] @ [3, -2, 1.5] + 0.3 * random.normal(size=100)
result = saddlepoint.solve({"kind": "lasso", "A": expression, "b": trait, "l1": [250, 150, 50], "intercept": True})
print(result.status)
for fit in result.path:
    print("l1 =", fit["l1"], "keeps genes", np.flatnonzero(fit["x"]))
