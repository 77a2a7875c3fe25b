"""How large a factor this process can hold."""

import contextlib
import functools
import os
import sys
from pathlib import Path

_MOST_INDEXABLE = 1.2e9  # with the padding of its panels, a factor must stay within 32-bit indices


@functools.cache
def most_entries() -> float:
    """Half of the memory that the machine, its container and the process's limits allow. What happens to be free
    does not count, so that the same request takes the same path every time."""
    limits = [8 * 2 * _MOST_INDEXABLE]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for file in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", file).read_text()))
    if sys.platform != "win32":
        import resource

        limits += [resource.getrlimit(limit)[0] for limit in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0) / 8 / 2
