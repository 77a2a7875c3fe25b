"""A tiny QP's round trip beside a bare no-op Celery task's, on the same store, in alternating turns."""

import json
import os
import sys

import numpy as np

from benchmarks.service.common import Timer, service
from tests.service.harness import ROOT, TINY, Client, Program, free_port, until

BODY = json.dumps({"problem": TINY}).encode()


def measure(fsync: str) -> None:
    with service(store_fsync=fsync) as ours:
        port, python = free_port(), [sys.executable, "-m"]
        env = os.environ | {"BARE_STORE_URL": ours.part("api").environ()["SADDLEPOINT_REDIS_URL"] + "?db=1"}
        worker = (
            "celery -A benchmarks.service.bare:celery worker -c 2 --without-gossip --without-mingle --without-heartbeat"
        )
        api = f"uvicorn benchmarks.service.bare:api --port {port} --no-access-log"
        log, url = ours.folder / "bare.log", f"http://127.0.0.1:{port}"
        with Program(python + worker.split(), log, env, ROOT), Program(python + api.split(), log, env, ROOT):
            with Client(url) as client:
                until(lambda: client.status("/docs") == 200)
            timer, bare_timer, solved, bare = Timer(ours.url), Timer(url), [], []
            for _ in range(13):
                turn = [timer("POST", "/v1/jobs?wait=10", BODY) for _ in range(25)]
                assert all(job["result"]["status"] == "optimal" for _, job in turn)
                solved += [seconds for seconds, _ in turn]
                bare += [bare_timer("POST", "/", BODY)[0] for _ in range(25)]
    (a, a99), (b, b99) = (1000 * np.percentile(times[25:], [50, 99]) for times in (solved, bare))
    print(f"{fsync}: QP {a:.2f} ms (p99 {a99:.1f}), bare Celery {b:.2f} ms (p99 {b99:.1f}), ratio {a / b:.2f}")


if __name__ == "__main__":
    for setting in ("always", "everysec"):
        measure(setting)
