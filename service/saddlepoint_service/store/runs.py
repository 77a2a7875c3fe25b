"""A worker's side of the store: claims, leases and fenced writes."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import orjson
import redis

from saddlepoint_service.settings import Settings
from saddlepoint_service.store.connection import Operations
from saddlepoint_service.store.records import CHUNK_BYTES, Blob, Record, State

Order = Literal["go", "cancel", "lost"]

_COMMON_BYTES = 4096  # ample for what a result has besides its vectors


class Attempt(NamedTuple):
    id: str
    number: int
    member: str = ""  # for a slot that helps with the job: its name in the group; it does not hold the job


class Claim(NamedTuple):
    job: Record
    problem: bytes  # empty if it is large
    rows: int  # that earlier attempts stored


def _claim_of(found: Any) -> Claim | None:
    return Claim(Record.parse(found[0]), *found[1:]) if found else None


class Rows(NamedTuple):
    """History rows in JSON, the sequence of the first, and the job's progress."""

    first: int
    rows: Sequence[bytes] = ()
    progress: str | None = None
    has_iterates: bool = False
    is_essential: bool = False  # stored whether or not there is room


class RowsRefused(Exception):
    """Nothing of the write was stored: the rows had no room, or they did not follow the stored ones."""

    def __init__(self, lacks_room: bool, stored: int) -> None:
        super().__init__()
        self.lacks_room = lacks_room
        self.stored = stored


class Runs:
    def __init__(self, client: redis.Redis, settings: Settings) -> None:
        self._runs = Operations(client, "runs")
        self._lease = round(settings.lease_seconds * 1000)
        self._most_bytes = settings.max_stored_bytes

    def claim(self, token: str, kinds: Iterable[str] | None = None) -> Claim | None:
        """Take the job whose turn it is, of any kind or of these. Asking again with a token gives the same job."""
        only = None if kinds is None else dict.fromkeys(kinds, True)
        found = self._runs("write", "claim", token=token, lease=self._lease, most_bytes=CHUNK_BYTES, kinds=only)
        return _claim_of(found)

    def await_claim(self, token: str, worker: str, seconds: float) -> tuple[bool, Claim | None]:
        """Whether a wake-up came in time, and what `claim` then gave."""
        terms = {"token": token, "worker": worker, "lease": self._lease, "most_bytes": CHUNK_BYTES}
        was_woken, found = self._runs.after_wakeup(seconds, "claim", **terms)
        return was_woken, _claim_of(found)

    def has_room(self, attempt: Attempt, job: Record, size: int) -> bool:
        """For a result or a checkpoint. A small one has it, unless it is larger than the job was charged for."""
        if size <= min(job.sizes["problem"] + job.sizes.get("reserved", 0) + _COMMON_BYTES, CHUNK_BYTES):
            return True
        room = self._runs("read", "room", most_bytes=self._most_bytes, **attempt._asdict())
        return room is None or size <= room

    def report(self, attempt: Attempt, rows: Rows, checkpoint: Blob | None = None) -> Order:
        order: Order = self._write("report", attempt, rows, checkpoint)
        return order

    def finish(
        self,
        attempt: Attempt,
        state: State,
        *,
        rows: Rows | None = None,
        result: Blob | None = None,
        status: str | None = None,
        error: str | None = None,
    ) -> str:
        """Returns the job's state, or `lost` if the attempt no longer holds it."""
        answer = result and result.as_json
        return str(self._write("finish", attempt, rows, result, state=state, status=status, error=error, answer=answer))

    def release(self, attempt: Attempt, crash: str | None = None, *, left_by: str | None = None) -> str:
        """Put the job back in its place in the queue. A crash, given by its cause, counts against it.

        A worker that is stopping names itself, so that none of its waiting slots takes the job again.
        """
        return str(self._write("release", attempt, None, None, cause=crash, left_by=left_by))

    def held(self, attempt: Attempt) -> Record | None:
        found = self._runs("read", "held", **attempt._asdict())
        return Record.parse(found) if found else None

    def orders(self, attempts: Iterable[Attempt]) -> list[Order]:
        """Asked as a write, which no replica answers: a slot is killed on this word."""
        return [order.decode() for order in self._runs("write", "orders", attempts=[a._asdict() for a in attempts])]

    def heartbeat(self, details: dict[str, Any], attempts: Iterable[Attempt], *, leaving: bool) -> None:
        """Renew a worker's leases, and say whether it takes new jobs."""
        worker = {"worker": details["id"], "details": orjson.dumps(details).decode(), "leaving": leaving}
        self._runs("write", "heartbeat", attempts=[a._asdict() for a in attempts], lease=self._lease, **worker)

    def sweep(self) -> list[tuple[str, str]]:
        """Take back the jobs whose leases ran out, and replace lost wake-ups. Returns their ids and new states."""
        return [(id.decode(), state.decode()) for id, state in self._runs("write", "sweep")]

    def _write(self, operation: str, attempt: Attempt, rows: Rows | None, blob: Blob | None, **more: Any) -> Any:
        more |= attempt._asdict()
        if rows:
            more |= {"first": rows.first, "progress": rows.progress, "most_bytes": self._most_bytes}
            more |= {"iterates": rows.has_iterates, "essential": rows.is_essential}
        binary = (blob.data if blob else b"", *(rows.rows if rows else ()))
        reply = self._runs("write", operation, *binary, blob=blob and blob.describe(), **more)
        if isinstance(reply, list):
            raise RowsRefused(reply[0] == b"no room", reply[1])
        return reply.decode()
