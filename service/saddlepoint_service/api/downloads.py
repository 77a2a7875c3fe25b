"""Tasks that write a large reply into a helper's file."""

from typing import Any

import orjson

from saddlepoint.formats.pictures import to_png
from saddlepoint_service.api import tables
from saddlepoint_service.api.helpers import Desk
from saddlepoint_service.api.replies import job_fields
from saddlepoint_service.errors import Conflict
from saddlepoint_service.rendering import to_json
from saddlepoint_service.store.records import Record
from saddlepoint_service.store.shards import StoredShards


def whole_job(desk: Desk, job: Record) -> None:
    desk.file.write(to_json(job_fields(job, desk.bulk.part(job, "result"))))


def request_field(desk: Desk, job: Record, field: str) -> None:
    if job.kind != "consensus":
        desk.file.write(to_json(desk.bulk.part(job, "problem")[field]))
        return
    shards = StoredShards(desk.bulk, job)
    text = to_json(shards.rest()[field])
    if field == "problem":
        desk.file.write(text.removesuffix(b"}") + b',"local":[')
        for i in range(len(shards.sizes)):
            desk.file.writelines((b"," if i else b"", to_json(shards.read(i))))
        text = b"]}"
    desk.file.write(text)


def result(desk: Desk, job: Record, format: str) -> None:
    tree = desk.bulk.part(job, "result")
    if format == "json":
        desk.file.write(to_json(tree))
    elif format == "csv":
        tables.result_csv(desk.file, tree, desk.bulk.outline(job, "problem")["problem"])
    elif format == "npz":
        tables.result_npz(desk.file, tree)
    else:
        desk.file.write(_picture(tree))


def _picture(result: dict[str, Any]) -> bytes:
    if result.get("x") is None:
        raise Conflict("The job was stopped before it had a picture.")
    return to_png(result["x"])


def history_csv(desk: Desk, owner: str, id: str, after: int) -> None:
    tables.history_csv(desk.file, map(orjson.loads, desk.bulk.history(owner, id, after)))
