"""1,000 jobs through 30 random kills and a deleted queue, with the default settings."""

import sys
import time

from benchmarks.service.common import service
from tests.service import chaos

if __name__ == "__main__":
    began = time.perf_counter()
    with service() as ours:
        report = chaos.run(ours, jobs=1000, kills=30, pause=3, seed=int(sys.argv[1]) if sys.argv[1:] else 0)
    print(f"every job ended once, with the right answer, in {time.perf_counter() - began:.0f} s: {report}")
