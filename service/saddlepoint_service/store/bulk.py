"""Large data, moved in chunks by a process that may block."""

from collections.abc import Iterator
from typing import Any

import redis

from saddlepoint_service.store import codec, links
from saddlepoint_service.store.connection import PREFIX, Access, Operations, ignoring_outages, retry_outages
from saddlepoint_service.store.records import (
    CHUNK_BYTES,
    Blob,
    Part,
    Record,
    check_id,
    fields_of,
    missing,
    new_id,
)
from saddlepoint_service.store.streams import Folds

_RESTART_SECONDS = 5


def _chunks(pieces: codec.Pieces) -> Iterator[bytes]:
    chunk = bytearray()
    for piece in codec.blocks(pieces):
        rest = memoryview(piece)
        while rest:
            room = CHUNK_BYTES - len(chunk)
            chunk += rest[:room]
            rest = rest[room:]
            if len(chunk) == CHUNK_BYTES:
                yield bytes(chunk)
                chunk.clear()
    if chunk:
        yield bytes(chunk)


class Bulk:
    def __init__(self, client: redis.Redis) -> None:
        self._client = client
        self._blobs = Operations(client, "blobs")
        self._jobs = Operations(client, "jobs")
        self.folds = Folds(client)

    def blob(self, pieces: codec.Pieces, access: Access, room: int = CHUNK_BYTES) -> Blob:
        """Ready to be adopted by a record. It is staged in the store if it is larger than `room`."""
        size = sum(map(len, pieces))
        if size <= min(room, CHUNK_BYTES):
            return Blob(size, b"".join(codec.blocks(pieces)))
        blob = Blob(size, staged=new_id())
        for index, chunk in enumerate(_chunks(pieces)):
            try:
                self._blobs(access, "stage", chunk, id=blob.staged, index=index)
            except redis.RedisError:
                self.abandon([blob] if index else [])
                raise
        return blob

    def discard(self, blobs: list[Blob]) -> None:
        if staged := [blob.staged for blob in blobs if blob.staged]:
            self._blobs("write", "discard", ids=staged)

    def abandon(self, blobs: list[Blob]) -> None:
        """Discard after a failure, which may be a restart of the store. Until they expire, no quota counts them."""
        with ignoring_outages():
            retry_outages(lambda: self.discard(blobs), _RESTART_SECONDS)

    def take(self, blob: Blob) -> dict[str, Any]:
        """Read a staged blob that no record will adopt, and discard it."""
        data = self._read("message", f"staged:{blob.staged}", blob.size)
        self.discard([blob])
        return codec.decode(data)

    def chunk(self, job: Record, part: Part, index: int) -> bytes:
        return self._chunk("job", f"job:{job.id}:{part}", index)

    def record(self, owner: str, id: str) -> Record:
        if not (found := self._jobs("read", "get", owner=owner, id=check_id("job", id))):
            raise missing("job")
        return Record.parse(found[0])

    def part(self, job: Record, part: Part) -> dict[str, Any]:
        return codec.decode(self._read("job", f"job:{job.id}:{part}", job.sizes[part]), links.follower(self.array))

    def outline(self, job: Record, part: Part) -> dict[str, Any]:
        """The part without its arrays."""
        name = f"job:{job.id}:{part}"
        return codec.outline(self._read("job", name, codec.header_bytes(self._read("job", name, 1))))

    def array_bytes(self, owner: str, id: str) -> int:
        if not (found := self._blobs("read", "get_array", owner=owner, id=check_id("array", id))):
            raise missing("array")
        return int(fields_of(found)["data_bytes"])

    def array(self, id: str, size: int) -> dict[str, Any]:
        """Whoever owns it, and also if it is deleted but a job still links to it."""
        return codec.decode(self._read("array", f"array:{id}:data", size))

    def staged(self, blob: Blob) -> dict[str, Any]:
        return codec.decode(self._read("stream", f"staged:{blob.staged}", blob.size))

    def history(self, owner: str, id: str, after: int) -> Iterator[bytes]:
        while page := self._jobs("read", "history", owner=owner, id=id, after=after, most_bytes=CHUNK_BYTES):
            _, length, rows = page
            yield from rows
            after += len(rows)
            if after >= length:
                return
        raise missing("job")

    def _read(self, what: str, name: str, size: int) -> bytearray:
        """The chunks that hold a blob's first `size` bytes."""
        data = bytearray(size)
        filled = 0
        index = 0
        while filled < size:
            chunk = self._chunk(what, name, index)
            data[filled : filled + len(chunk)] = chunk
            filled += len(chunk)
            index += 1
        return data

    def _chunk(self, what: str, name: str, index: int) -> bytes:
        chunk: Any = self._client.hget(PREFIX + name, str(index))
        if not chunk:  # a connection that a failover has left with a replica is replaced by any operation
            self._jobs("read", "probe")
            chunk = self._client.hget(PREFIX + name, str(index))
        if not chunk:
            raise missing(what)
        return bytes(chunk)
