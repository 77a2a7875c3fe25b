"""What the slots tell their watchdog, and what they learn of their worker. It works while the store is away."""

import mmap
import os
from collections.abc import Iterator
from typing import NamedTuple

import orjson

from saddlepoint.problems import KINDS
from saddlepoint_service.store.records import new_id
from saddlepoint_service.store.runs import Attempt


class SlotStatus(NamedTuple):
    pid: int
    attempt: Attempt | None  # None when the slot is free
    deadline: float | None  # by time.monotonic; None once the solve is over and its outcome is being saved


class ControlChannel:
    """Made before the pool forks, so that every slot inherits it."""

    def __init__(self) -> None:
        self.worker = new_id()
        self._reader, self._writer = os.pipe()
        os.set_blocking(self._reader, False)
        self._unread = b""
        self._draining = mmap.mmap(-1, 1)
        self._ready = mmap.mmap(-1, len(KINDS))

    def post(self, attempt: Attempt | None, deadline: float | None = None) -> None:
        status = [os.getpid(), attempt and tuple(attempt), deadline and repr(deadline)]  # it may be infinite
        os.write(self._writer, orjson.dumps(status) + b"\n")  # short, so atomic

    def posts(self) -> Iterator[SlotStatus]:
        try:
            self._unread += os.read(self._reader, 2**20)
        except BlockingIOError:
            return
        *lines, self._unread = self._unread.split(b"\n")
        for pid, attempt, deadline in map(orjson.loads, lines):
            yield SlotStatus(pid, attempt and Attempt(*attempt), deadline and float(deadline))

    def mark_ready(self, kind: str) -> None:
        self._ready[list(KINDS).index(kind)] = 1

    def warming(self) -> list[str]:
        """The kinds whose kernels are not compiled yet."""
        return [kind for kind, is_ready in zip(KINDS, self._ready[:], strict=True) if not is_ready]

    def drain(self) -> None:
        self._draining[0] = 1

    @property
    def is_draining(self) -> bool:
        return bool(self._draining[0])
