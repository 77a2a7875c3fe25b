"""A spam filter on sparse word counts, by logistic regression and by a support vector machine."""

import numpy as np
import scipy.sparse as sp

import saddlepoint

random = np.random.default_rng(0)
spam = random.random(1500) < 0.4
rates = np.full((1500, 400), 0.03)
rates[spam, :20] = 0.3
counts = sp.csr_matrix(random.poisson(rates))
for model in ({"kind": "logistic", "l1": 1}, {"kind": "svm", "C": 0.1}):
    result = saddlepoint.solve({**model, "A": counts[:1000], "b": spam[:1000], "intercept": True})
    right = (counts[1000:] @ result.x + result.intercept > 0) == spam[1000:]
    print(f"{model['kind']}: {result.status}, {right.mean():.0%} right on new mail")
