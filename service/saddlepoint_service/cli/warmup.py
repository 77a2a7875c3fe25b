"""`saddlepoint warmup`."""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any

_MOST_PROCESSES = 4


def add_parser(subparsers: Any) -> None:
    summary = "compile and cache every kernel, so that no solve waits for the compiler"
    subparsers.add_parser("warmup", help=summary, description=summary).set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from saddlepoint.compiled import cache_folder
    from saddlepoint.problems import KINDS
    from saddlepoint.warmup import warmup
    from saddlepoint_service.settings import cores

    began = time.monotonic()
    print("Preparing the kernels. The first time takes some minutes; after that they load from the cache.", flush=True)
    kinds = sorted(KINDS, key=lambda kind: kind == "conic")  # it would wait for the kernels that it shares with qp
    with ProcessPoolExecutor(min(cores(), _MOST_PROCESSES), multiprocessing.get_context("spawn")) as pool:
        tasks = {pool.submit(warmup, kinds=[kind]): kind for kind in kinds}
        for done, task in enumerate(as_completed(tasks), start=1):
            task.result()
            print(f"  {done}/{len(kinds)} {tasks[task]}", flush=True)
    print(f"Ready after {time.monotonic() - began:.1f} s; the cache is {cache_folder()}")
    return 0
