"""Linear-quadratic control problems: re-solving a sequence, and growth with the horizon.

python benchmarks/qp/control.py updates
python benchmarks/qp/control.py growth
"""

import argparse
import multiprocessing
import operator
import resource
import time
import timeit

import numpy as np
import scipy.sparse as sp
from peers import osqp, piqp

import saddlepoint
from saddlepoint.warmup import warmup


def tracking(states, inputs, horizon):
    """Follow a wave with bounded inputs. The first `states` rows fix the present state. Also gives the dynamics."""
    random = np.random.default_rng(0)
    F, G = np.eye(states) + 0.1 * random.normal(size=(states, states)), 0.3 * random.normal(size=(states, inputs))
    F *= 0.99 / np.abs(np.linalg.eigvals(F)).max()
    steps = sp.eye(horizon, k=-1)
    A = sp.hstack([sp.kron(steps, F) - sp.eye(states * horizon), sp.kron(steps, G)], format="csc")
    weights, limits = (np.repeat(pair, (states * horizon, inputs * horizon)) for pair in ((1, 0.1), (50, 0.3)))
    wave = np.repeat(np.sin(np.arange(horizon) / 20), states)
    b = np.r_[random.normal(size=states), np.zeros(states * (horizon - 1))]
    problem = {"kind": "qp", "P": sp.diags(weights, format="csc"), "q": np.r_[-wave, np.zeros(inputs * horizon)]}
    return problem | {"A": A, "l": b, "u": b, "lb": -limits, "ub": limits}, F, G


def seconds(function, items):
    return min(timeit.repeat(lambda: list(map(function, items)), number=1, repeat=3))


def closed_loop(states, inputs, horizon):
    """The fifty problems that a disturbed controller meets."""
    (p, F, G), random, problems = tracking(states, inputs, horizon), np.random.default_rng(1), []
    for _ in range(50):
        problems.append(p)
        x = saddlepoint.solve(p).x
        state = F @ x[:states] + G @ x[states * horizon :][:inputs] + 0.02 * random.normal(size=states)
        p = p | dict.fromkeys("lu", np.r_[-state, p["l"][states:]])
    return problems


def updated(problems):
    solver = saddlepoint.Solver(problems[0])
    for p in problems:
        solver.update(l=p["l"], u=p["u"])
        assert solver.solve().status == "optimal"


def updates():
    for sizes in ((4, 2, 10), (12, 4, 30), (20, 8, 60)):
        problems = closed_loop(*sizes)
        peers = [osqp(saddlepoint.QP(**p), 1e-6, 1e-6, 10) for p in problems]
        warm = seconds(updated, [problems])
        cold, peer = seconds(saddlepoint.solve, problems), seconds(operator.call, peers)
        print(
            f"{len(problems[0]['q']):5} variables: {1e3 * warm / 50:.2f} ms a step by update; from cold "
            f"{cold / warm:.1f} times that; OSQP from cold {peer / warm:.1f} times"
        )


def _grow(name, variables):
    warmup(kinds=["qp"])
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    p = tracking(3, 1, variables // 4)[0]
    work = piqp(saddlepoint.QP(**p), 1e-6, 1e-6, 0) if name == "piqp" else lambda: (saddlepoint.solve(p).status,)
    began = time.perf_counter()
    assert work()[0] == "optimal"
    return time.perf_counter() - began, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def growth():
    for name in ("saddlepoint", "piqp"):
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            small, large = (pool.apply(_grow, (name, variables)) for variables in (100_000, 1_000_000))
        print(
            f"{name:12} 100,000 variables: {small[0]:.2f} s, {small[1]:.0f} MB; a million: {large[0]:.2f} s, "
            f"{large[1]:.0f} MB; {large[0] / small[0]:.1f} and {large[1] / small[1]:.1f} times"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("which", choices=["updates", "growth"])
    {"updates": updates, "growth": growth}[parser.parse_args().which]()
