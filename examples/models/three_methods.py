"""Why the method of multipliers exists: three textbook methods on one linear program."""

import saddlepoint

cheapest_mix = {"kind": "two_block", "f": {"type": "linear", "q": [3, 1, 2]}, "g": {"type": "simplex"}}
for method in ("dual_ascent", "penalty", "multipliers"):
    result = saddlepoint.solve(cheapest_mix, method=method, textbook=True)
    print(f"{method:12} {result.status:9} rho by iteration: {[row['rho'] for row in result.history]}")
