"""Saddlepoint beside other solvers on a folder of LPs or QPs.

    python benchmarks/qp/compare.py FOLDER --peers piqp,osqp --eps-rel 0

The folder holds MPS or QPS files, or the .mat and .npz files of the qpbenchmark project. Every answer, ours too,
goes through the check behind `optimal` and `infeasible`. A peer whose answer fails is given a hundredth of the
tolerance and another try, and only that try is timed.
"""

import argparse
import multiprocessing
import time
from pathlib import Path

import numpy as np
import scipy.io
from peers import PEERS

import saddlepoint
from saddlepoint.driver import engine_for
from saddlepoint.options import Options
from saddlepoint.warmup import warmup

SHIFT = 0.01  # seconds; keeps the tiniest problems from ruling a geometric mean


def load(path):
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return saddlepoint.QP(**{name: arrays[name] for name in ("P", "q", "A", "l", "u", "lb", "ub")})
    if path.suffix != ".mat":
        return saddlepoint.read(path)
    file = scipy.io.loadmat(path, squeeze_me=False)
    m = file["A"].shape[0] - file["P"].shape[0]  # the variables' bounds are the last rows
    l, u = (np.where(np.abs(v) < 9e19, v, np.inf) for v in (file[side].ravel().astype(float) for side in "lu"))
    rows = {"A": file["A"][:m], "l": l[:m], "u": u[:m], "lb": l[m:], "ub": u[m:]}
    return saddlepoint.QP(P=file["P"], q=file["q"], offset=float(file["r"].item()), **rows)


def ours(p, eps_abs, eps_rel, seconds, method):
    fields = p.to_tree()  # so that validation is timed too

    def work():
        result = saddlepoint.solve(fields, eps_abs=eps_abs, eps_rel=eps_rel, time_limit=seconds, method=method)
        return result.status, result.vectors | {"certificate": result.certificate}

    return work


def measure(name, p, args, seconds):
    """Leaves the time of a checked answer in `seconds`."""
    for eps in ((args.eps_abs, args.eps_rel), (args.eps_abs / 100, args.eps_rel / 100))[: 1 + (name in PEERS)]:
        work = PEERS[name](p, *eps, args.seconds) if name in PEERS else ours(p, *eps, args.seconds, args.method)
        least = np.inf
        for _ in range(3):
            began = time.perf_counter()
            status, point = work()
            least = min(least, time.perf_counter() - began)
            if least > 0.2:
                break
        if status not in ("optimal", "infeasible"):
            return
        if name in PEERS:
            point["x"] = np.clip(point["x"], p.lb, p.ub)
        if engine_for(p).check(status, point, Options(eps_abs=args.eps_abs, eps_rel=args.eps_rel)).holds:
            seconds.value = least
            return


def timed(name, p, args):
    """In a process of its own, since not every peer has a time limit."""
    context = multiprocessing.get_context("fork")
    seconds = context.Value("d", np.inf)
    child = context.Process(target=measure, args=(name, p, args, seconds))
    child.start()
    child.join(2 * args.seconds + 1)
    child.kill()
    child.join()
    return min(seconds.value, args.seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--peers", default="piqp", help=", ".join(PEERS))
    parser.add_argument("--method", default="auto")
    parser.add_argument("--eps-abs", type=float, default=1e-6)
    parser.add_argument("--eps-rel", type=float, default=1e-6)
    parser.add_argument("--seconds", type=float, default=10, help="the limit for one problem, and the cost of a miss")
    args = parser.parse_args()
    warmup(kinds=["qp"])
    times = {name: [] for name in ("saddlepoint", *args.peers.split(","))}
    for path in sorted(args.folder.iterdir()):
        p = load(path)
        for name, own in times.items():
            own.append(timed(name, p, args))
        print(f"{path.name:20}", *(f"{name} {own[-1]:8.4f}" for name, own in times.items()), flush=True)
    means = {name: np.exp(np.log(np.add(own, SHIFT)).mean()) - SHIFT for name, own in times.items()}
    for name, own in times.items():
        solved, ratio = np.sum(np.less(own, args.seconds)), means["saddlepoint"] / means[name]
        print(f"{name:12} {solved}/{len(own)} solved, mean {1e3 * means[name]:.1f} ms; ours over this: {ratio:.2f}")


if __name__ == "__main__":
    main()
