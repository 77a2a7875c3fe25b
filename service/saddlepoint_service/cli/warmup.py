"""`saddlepoint warmup`."""

import argparse
import time
from typing import Any


def add_parser(subparsers: Any) -> None:
    summary = "compile and cache every kernel, so that no solve waits for the compiler"
    subparsers.add_parser("warmup", help=summary, description=summary).set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from saddlepoint.compiled import cache_folder
    from saddlepoint.problems import KINDS
    from saddlepoint.warmup import warmup

    began, kinds = time.monotonic(), list(KINDS)
    print("Preparing the kernels. The first time takes some minutes; after that they load from the cache.", flush=True)
    warmup(lambda kind: print(f"  {kinds.index(kind) + 1}/{len(kinds)} {kind}", flush=True))
    print(f"Ready after {time.monotonic() - began:.1f} s; the cache is {cache_folder()}")
    return 0
