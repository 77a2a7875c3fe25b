"""What the store holds about a job, and how a blob is handed to it."""

import secrets
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import orjson

from saddlepoint_service.errors import NotFound, Unavailable

FORMAT = 2
"""Of records. A release reads every format up to its own. In format 1 a chunk had exactly 128 KiB."""

# The store answers nobody else while it writes a chunk to disk. With its header, it just fits a size of the allocator.
CHUNK_BYTES = 128 * 1024 - 64
# To parse a stored job: the API checked its arrays, and applied its limit, when it took it.
ACCEPTED = {"max_dimension": 2**31 - 1, "was_checked": True}

STREAMS = "/streams"  # after a key's name, it makes the owner of that key's streams

State = Literal["queued", "running", "finished", "failed", "cancelled"]
Part = Literal["problem", "result", "checkpoint"]


def new_id() -> str:
    return secrets.token_hex(12)


def check_id(what: str, id: str) -> str:
    """An id becomes part of a key, so anything else is turned away here."""
    if len(id) != 24 or not (id.isascii() and id.isalnum()):
        raise missing(what)
    return id


def missing(what: str) -> NotFound:
    return NotFound(f"There is no such {what}. It may have been deleted, have expired, or belong to another key.")


def check_format(version: int) -> None:
    if version > FORMAT:
        raise Unavailable(f"This was stored in format {version}, by a newer release; this one reads up to {FORMAT}.")


def fields_of(text: bytes) -> dict[str, Any]:
    """A record as a script returns it. Its numbers may be text."""
    fields: dict[str, Any] = orjson.loads(text)
    check_format(int(fields["format"]))
    return fields


@dataclass(frozen=True, slots=True)
class Record:
    """Times are milliseconds since 1970, by the store's clock."""

    id: str
    serial: int
    name: str | None
    kind: str
    state: str
    status: str | None  # the result's
    attempts: int
    created_at: int
    started_at: int | None
    finished_at: int | None
    progress: str | None  # a row in JSON
    error: str | None
    is_picture: bool
    is_stream: bool
    sizes: dict[str, int]  # bytes, of each part that exists
    linked_bytes: int  # of the uploads that its problem links to

    @classmethod
    def parse(cls, text: bytes) -> Self:
        f = fields_of(text)
        return cls(
            id=f["id"],
            serial=int(f["serial"]),
            name=f.get("name"),
            kind=f["kind"],
            state=f["state"],
            status=f.get("status"),
            attempts=int(f["attempts"]),
            created_at=int(f["created_at"]),
            started_at=int(f.get("started_at", 0)) or None,
            finished_at=int(f.get("finished_at", 0)) or None,
            progress=f.get("progress"),
            error=f.get("error"),
            is_picture="picture" in f,
            is_stream=f["owner"].endswith(STREAMS),
            sizes={name[:-6]: int(size) for name, size in f.items() if name.endswith("_bytes") and int(size)},
            linked_bytes=int(f.get("linked", 0)),
        )

    @property
    def has_ended(self) -> bool:
        return self.finished_at is not None


class Blob(NamedTuple):
    """An encoded tree on its way in: its bytes, or the id under which its chunks are staged."""

    size: int
    data: bytes = b""
    staged: str | None = None
    as_json: str | None = None  # of a short result, for the notice of its job's end

    def describe(self) -> dict[str, Any]:
        staging = {"staged": self.staged, "chunks": -(-self.size // CHUNK_BYTES)} if self.staged else {}
        return {"size": self.size} | staging


class NewJob(NamedTuple):
    name: str | None
    kind: str
    is_picture: bool
    blob: Blob
    result_bytes: int  # as expected
    linked: dict[str, int]  # the uploads that the blob links to, with their sizes

    @property
    def reserved(self) -> int:
        """What it is charged until it ends. So the results of accepted jobs at most double what their key stores."""
        return max(self.result_bytes - self.blob.size, 0)
