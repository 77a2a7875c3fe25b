"""Streams as users send and see them, and the tasks that helpers do for them."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from saddlepoint.problems.streams import Stream
from saddlepoint_service.api.helpers import Desk
from saddlepoint_service.api.intake import Reception, Sender
from saddlepoint_service.api.replies import timestamp
from saddlepoint_service.rendering import to_json
from saddlepoint_service.store import codec
from saddlepoint_service.store.records import Blob
from saddlepoint_service.store.streams import StreamRecord


class StreamSummary(BaseModel):
    """A stream, with the settings of its kind as further fields."""

    model_config = ConfigDict(extra="allow")

    id: str
    name: str | None
    kind: str
    shape: list[int]
    method: str
    samples_seen: int = Field(description="The samples that the estimate has taken in.")
    pending: int = Field(description="Batches that are accepted but not yet applied.")
    created_at: datetime
    updated_at: datetime | None = Field(description="When the estimate last changed.")
    error: str | None = Field(description="Why the stream failed. It then takes no more samples.")


class StreamEstimate(StreamSummary):
    """A stream, with `x` and `intercept`, or `low_rank`, `sparse` and `rank`, as further fields."""


class StreamPage(BaseModel):
    streams: list[StreamSummary]
    next: str | None


def settings_of(stream: StreamRecord) -> Stream:
    return Stream.model_construct(**stream.description)  # checked when it was opened, under the limits of that time


def stream_fields(stream: StreamRecord, estimate: dict[str, Any] | None = None) -> dict[str, Any]:
    """In an estimate, `intercept` is a number. So the setting of that name is shown as `has_intercept`."""
    described = {"has_intercept" if name == "intercept" else name: value for name, value in stream.description.items()}
    progress = {"samples_seen": stream.samples_seen, "pending": stream.pending, "error": stream.error}
    times = {"created_at": timestamp(stream.created_at), "updated_at": timestamp(stream.updated_at)}
    return {"id": stream.id} | described | progress | times | (estimate or {})


def read_settings(desk: Desk, sender: Sender) -> Stream:
    with Reception(desk, sender) as reception:
        return Stream.parse(reception.json("stream")[0], reception.context)


def read_batch(desk: Desk, sender: Sender, stream: Stream) -> tuple[Blob, str | None]:
    """The checked batch, and its fingerprint."""
    with Reception(desk, sender) as reception:
        value, fingerprint = reception.json("samples")
        batch = stream.check_batch(value, reception.context)
        del value  # as Python objects it is several times the size of the arrays
        return reception.blob(codec.encode(batch)), fingerprint


def write_stream(desk: Desk, owner: str, id: str) -> None:
    stream, copy = desk.bulk.folds.snapshot(owner, id)
    try:
        estimate = desk.bulk.staged(copy) if copy.size else settings_of(stream).first_estimate()
    finally:
        desk.bulk.discard([copy])
    desk.file.write(to_json(stream_fields(stream, estimate)))
