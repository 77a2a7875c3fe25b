"""The ready-made models beside their peers, at equal objective, on generated data.

    python benchmarks/models.py [denoising] [classifiers] [robust_pca] [memory]

Times include validation and the final check. Set OPENBLAS_NUM_THREADS=1 to compare on one thread.
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import saddlepoint
from saddlepoint.warmup import warmup

TOLERANCES = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5, 1e-6, 1e-7)


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    """The better of two runs, if they are short."""
    times: list[float] = []
    while len(times) < 2 and sum(times) < 0.5:
        began = time.perf_counter()
        answer = run()
        times.append(time.perf_counter() - began)
    return min(times), answer


def time_to_reach(target: float, objective_at: Callable[[float], float], tolerances: Iterable[float]) -> float:
    """The time at the loosest tolerance whose answer is as good as the target."""
    for tolerance in tolerances:
        if objective_at(tolerance) <= target:
            return timed(partial(objective_at, tolerance))[0]
    return np.inf


def ours(problem: dict[str, Any], target: float) -> float:
    return time_to_reach(target, lambda eps: saddlepoint.solve(problem, eps_rel=eps).objective or 0.0, TOLERANCES)


def report(name: str, peer: float, own: float) -> None:
    print(f"{name:58} peer {peer:7.3f} s   saddlepoint {own:7.3f} s   {peer / own:5.1f} times as fast", flush=True)


def denoising() -> None:
    from skimage import data, restoration

    noisy = data.camera() / 255 + 0.1 * np.random.default_rng(0).normal(size=(512, 512))
    for name, settings in (("its defaults", {}), ("200 iterations", {"eps": 0, "max_num_iter": 200})):
        peer, x = timed(partial(restoration.denoise_tv_chambolle, noisy, weight=0.1, **settings))
        variation = np.hypot(np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])).sum()
        target = ((x - noisy) ** 2).sum() / 2 + 0.1 * variation
        solve = partial(saddlepoint.solve, {"kind": "total_variation", "data": noisy, "weight": 0.1})
        count = next(k for k in range(1, 200) if solve(max_iterations=k).objective <= target)
        report(f"denoising, Chambolle at {name}", peer, timed(partial(solve, max_iterations=count))[0])


def labelled(m: int, n: int, per_row: int | None = None) -> tuple[Any, Any]:
    """Correlated dense features, or sparse ones with the frequencies of words."""
    random = np.random.default_rng(0)
    if per_row:
        columns = (n * random.random(m * per_row) ** 3).astype(np.int32)
        rows = np.repeat(np.arange(m, dtype=np.int32), per_row)
        A = sp.csr_matrix((random.exponential(size=len(rows)) / (2 * per_row) ** 0.5, (rows, columns)), shape=(m, n))
    else:
        A = (random.normal(size=(m, n)) + 0.5 * random.normal(size=(m, 1))) / n**0.5
    scores = A @ (random.normal(size=n) * (random.random(n) < 0.2))
    return A, np.where(scores + 0.3 * scores.std() * random.normal(size=m) > np.median(scores), 1.0, -1.0)


def classifiers() -> None:
    """Each side has to come within 1e-6 of the best objective, at the loosest tolerance that does."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.svm import LinearSVC

    shared = {"C": 1, "fit_intercept": False, "random_state": 0, "max_iter": 100_000}
    models = {
        "logistic, ridge": ({"kind": "logistic", "ridge": 1}, partial(LogisticRegression, solver="liblinear")),
        "logistic, l1": ({"kind": "logistic", "l1": 1}, partial(LogisticRegression, solver="liblinear", l1_ratio=1)),
        "svm": ({"kind": "svm", "C": 1}, partial(LinearSVC, loss="hinge")),
    }
    for shape, (A, b) in {
        "dense 20,000 x 200": labelled(20_000, 200),
        "sparse 20,000 x 50,000": labelled(20_000, 50_000, 50),
    }.items():
        for name, (fields, estimator) in models.items():

            def liblinear(
                tol: float, A: Any = A, b: Any = b, fields: Any = fields, estimator: Any = estimator
            ) -> float:
                x = estimator(tol=tol, **shared).fit(A, b).coef_[0]
                margins = b * (A @ x)
                loss = np.maximum(1 - margins, 0) if "C" in fields else np.logaddexp(0, -margins)
                return float(loss.sum() + (np.abs(x).sum() if "l1" in fields else x @ x / 2))

            problem = {"A": A, "b": b, **fields}
            target = (saddlepoint.solve(problem, eps_rel=1e-8).objective or 0.0) * (1 + 1e-6)
            report(f"{name}, {shape}", time_to_reach(target, liblinear, TOLERANCES[2:]), ours(problem, target))


def full_svd_loop(data: Any, weight: float) -> Any:
    """The usual inexact augmented Lagrangian loop, to the relative residual 1e-7."""
    S, Y, rho = np.zeros(data.shape), np.zeros(data.shape), 1.25 / np.linalg.norm(data, 2)
    while True:
        U, s, Vt = np.linalg.svd(data - S + Y / rho, full_matrices=False)
        kept = s > 1 / rho
        L = U[:, kept] * (s[kept] - 1 / rho) @ Vt[kept]
        V = data - L + Y / rho
        S = V - np.clip(V, -weight / rho, weight / rho)
        Y, rho, nuclear = Y + rho * (data - L - S), 1.5 * rho, (s[kept] - 1 / rho).sum()
        if np.linalg.norm(data - L - S) <= 1e-7 * np.linalg.norm(data):
            return nuclear + weight * np.abs(S).sum()


def corrupted(side: int, rank: int) -> Any:
    random, shape = np.random.default_rng(0), (side, side)
    outliers = (random.random(shape) < 0.05) * random.uniform(-50, 50, shape)
    return random.normal(size=(side, rank)) @ random.normal(size=(rank, side)) + outliers


def robust_pca() -> None:
    data = corrupted(1000, 20)
    peer, objective = timed(partial(full_svd_loop, data, 1000**-0.5))
    own, result = timed(partial(saddlepoint.solve, {"kind": "robust_pca", "data": data}))
    report(f"robust PCA, {result.status}, objectives {abs(result.objective / objective - 1):.0e} apart", peer, own)


def memory() -> None:
    """The most that a solve allocates beyond its input, at two sizes a factor of ten apart."""

    def picture(k: int) -> dict[str, Any]:
        return {
            "kind": "total_variation",
            "data": np.random.default_rng(0).random((round(256 * k**0.5),) * 2),
            "weight": 0.1,
        }

    def table(k: int, **fields: Any) -> dict[str, Any]:
        A, b = labelled(4000 * k, 10_000 * k, 25)
        return {"A": A, "b": b, **fields}

    for make in (
        picture,
        partial(table, kind="lasso", l1=1),
        partial(table, kind="logistic", ridge=1),
        partial(table, kind="svm", C=1),
        lambda k: {"kind": "robust_pca", "data": corrupted(round(200 * k**0.5), 5)},
    ):
        peaks = []
        for problem in map(make, (1, 10)):
            tracemalloc.start()
            saddlepoint.solve(problem, eps_rel=1e-4)
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        print(
            f"{problem['kind']:16} {peaks[0]:6.1f} MB, then {peaks[1]:6.1f} MB: {peaks[1] / peaks[0]:.1f} times",
            flush=True,
        )


def main() -> None:
    parts = {part.__name__: part for part in (denoising, classifiers, robust_pca, memory)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    warnings.simplefilter("ignore")
    warmup(kinds=("total_variation", "svm", "robust_pca"))
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    main()
