"""SDPA files beside SCS, with every answer held to one rule.

    python benchmarks/sdplib.py FOLDER [--eps 1e-5] [--seconds 10]

SCS is asked again at a tenth, then a hundredth, of the tolerance if its claim does not hold, and is charged for its
last run alone. An unsolved problem costs the time limit.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import scs

import saddlepoint
from saddlepoint.driver import engine_for
from saddlepoint.options import Options
from saddlepoint.warmup import warmup

SHIFT = 0.01


def ours(p, eps, seconds):
    result = saddlepoint.solve(p, eps_abs=eps, eps_rel=eps, time_limit=seconds)
    return result.seconds if result.status in ("optimal", "infeasible", "unbounded") else None


def theirs(p, eps, seconds):
    data, cones = {"A": p.A, "b": p.b, "c": p.q}, {"l": p.cones.nonnegative, "s": p.cones.psd}
    for asked in (eps, eps / 10, eps / 100):
        began, limits = time.perf_counter(), {"time_limit_secs": seconds, "max_iters": 10**9}
        raw = scs.SCS(data, cones, eps_abs=asked, eps_rel=asked, verbose=False, **limits).solve()
        taken, status = time.perf_counter() - began, raw["info"]["status"]
        if status != "solved":  # its certificates are taken on trust
            return taken if status in ("infeasible", "unbounded") else None
        if engine_for(p).check("optimal", raw, Options(eps_abs=eps, eps_rel=eps)).holds:
            return taken
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--eps", type=float, default=1e-5, help="absolute and relative tolerance")
    parser.add_argument("--seconds", type=float, default=10, help="time limit for one problem")
    args, table = parser.parse_args(), []
    warmup(kinds=["conic"])
    for path in sorted(args.folder.glob("*.dat-s*")):
        problem = saddlepoint.read(path)
        table.append([solver(problem, args.eps, args.seconds) for solver in (ours, theirs)])
        print(f"{path.name:22}", *(f"{t:9.3f}" if t else f"{'unsolved':>9}" for t in table[-1]), flush=True)
    for name, times in zip(("saddlepoint", "scs"), zip(*table, strict=True), strict=True):
        mean = np.exp(np.log([(t or args.seconds) + SHIFT for t in times]).mean()) - SHIFT
        print(f"{name:12} solved {sum(map(bool, times))}/{len(times)}  mean time {mean:.3f} s")


if __name__ == "__main__":
    main()
