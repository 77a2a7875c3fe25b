"""The lightest ten-bar cantilever truss whose stresses and deflections stay within limits.

The unknowns are the bars' areas and the free joints' displacements. Equilibrium at each joint is an equality, so no
stiffness matrix is ever solved for. Units are inches, kips and pounds.

    4 --- 2 --- 0
    |  X  |  X  |      4 and 5 are on the wall; 100 kips hang from each of 3 and 1
    5 --- 3 --- 1
"""

import math

import saddlepoint

JOINTS = [(720, 360), (720, 0), (360, 360), (360, 0), (0, 360), (0, 0)]
BARS = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
FREE = [0, 1, 2, 3]
LOADS = {"y1": -100, "y3": -100}
MODULUS, DENSITY, STRESS_LIMIT, LEAST_AREA = 1e4, 0.1, 25, 0.1


def truss(deflection_limit=None):
    moves = [f"{axis}{joint}" for joint in FREE for axis in "xy"]
    lower = None if deflection_limit is None else -deflection_limit
    variables = {move: {"lower": lower, "upper": deflection_limit} for move in moves}
    stresses, weights, pulls = {}, [], {move: [] for move in moves}
    for k, (a, b) in enumerate(BARS):
        length = math.dist(JOINTS[a], JOINTS[b])
        cosines = {
            f"{axis}{joint}": sign * (JOINTS[b][i] - JOINTS[a][i]) / length
            for joint, sign in ((a, -1), (b, 1))
            for i, axis in enumerate("xy")
            if joint in FREE
        }
        stretch = " + ".join(f"{cosine}*{move}" for move, cosine in cosines.items() if cosine)
        variables[f"area{k}"] = {"start": 10, "lower": LEAST_AREA}
        stresses[f"stress{k}"] = f"{MODULUS / length}*({stretch})"
        weights.append(f"{DENSITY * length}*area{k}")
        for move, cosine in cosines.items():
            if cosine:
                pulls[move].append(f"{cosine}*area{k}*stress{k}")
    balance = {f"balance {move}": f"{' + '.join(pulls[move])} == {LOADS.get(move, 0)}" for move in moves}
    limits = {f"limit on {name}": f"{-STRESS_LIMIT} <= {name} <= {STRESS_LIMIT}" for name in stresses}
    return {
        "kind": "nlp",
        "variables": variables,
        "definitions": stresses,
        "minimize": " + ".join(weights),
        "constraints": balance | limits,
    }


if __name__ == "__main__":
    for title, limit in (("stress limits", None), ("stress limits, and deflections up to 2 in", 2)):
        result = saddlepoint.solve(truss(limit), multistart=8)
        print(f"{title}: {result.status}, {result.objective:.1f} lb")
        print("  areas:", *(f"{result.variables[f'area{k}']:.2f}" for k in range(len(BARS))))
