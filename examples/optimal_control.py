"""Bring a Van der Pol oscillator to rest with a bounded force, by the trapezoidal rule.

python examples/optimal_control.py [STEPS]
"""

import sys

import saddlepoint


def oscillator(steps, horizon=5.0):
    """Three variables a step: position, velocity and force."""
    h, times = horizon / steps, range(steps + 1)
    variables = {}
    for t in times:
        variables |= {f"p{t}": {}, f"v{t}": {"lower": -0.4}, f"u{t}": {"lower": -0.75, "upper": 1}}
    variables |= {"p0": {"lower": 1, "upper": 1}, "v0": {"lower": 0, "upper": 0}}

    def acceleration(t):
        return f"(1 - p{t}^2)*v{t} - p{t} + u{t}"

    constraints = {}
    for t in range(steps):
        constraints[f"move{t}"] = f"(p{t + 1} - p{t})/{h} == (v{t} + v{t + 1})/2"
        constraints[f"push{t}"] = f"(v{t + 1} - v{t})/{h} == ({acceleration(t)} + {acceleration(t + 1)})/2"
    cost = " + ".join(f"{h / 2 if t in (0, steps) else h}*(p{t}^2 + v{t}^2 + u{t}^2)" for t in times)
    return {"kind": "nlp", "variables": variables, "minimize": cost, "constraints": constraints}


if __name__ == "__main__":
    steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    result = saddlepoint.solve(oscillator(steps))
    print(f"{result.status}: cost {result.objective:.4f} after {result.iterations} iterations")
    for t in range(0, steps + 1, max(steps // 10, 1)):
        print(f"  step {t:6}", *(f"{name} = {result.variables[f'{name}{t}']:7.3f}" for name in "pvu"), sep="   ")
