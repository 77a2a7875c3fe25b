"""Seconds from starting `serve` to the first answer, and to a killed worker's job running again."""

import time

from benchmarks.service.common import service
from saddlepoint.problems import KINDS
from tests.service.harness import TINY, until


def main() -> None:
    with service() as ours:
        for _ in range(3):
            ours.stop()
            began = time.perf_counter()
            ours.start()
            ours.ready("/healthz").http.solve(TINY)
            print(f"first job solved {time.perf_counter() - began:.1f} s after the start")
        ours.ready()
        slowest = max((ours.http.solve(m.example)["result"]["seconds"], kind) for kind, m in KINDS.items())
        print("slowest first solve of any kind's example: {:.3f} s ({})".format(*slowest))
        id = ours.http.running(seconds=1)
        ours.part("worker").kill()
        began = time.perf_counter()
        until(lambda: ours.http.job(id)["attempts"] == 2, 60, pause=0.1)
        print(f"a killed worker's job runs again after {time.perf_counter() - began:.1f} s")
        began = time.perf_counter()
        ours.http.post(f"/v1/jobs/{id}/cancel")
        print(f"cancel takes {time.perf_counter() - began:.2f} s")


if __name__ == "__main__":
    main()
