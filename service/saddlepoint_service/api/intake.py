"""From a request's body to checked jobs and arrays that are ready to be stored. Most of it runs in a helper."""

import contextlib
import hashlib
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from saddlepoint import formats
from saddlepoint.errors import InvalidProblem
from saddlepoint.formats.models import read_file
from saddlepoint.formats.uploads import Hints, read_upload
from saddlepoint.options import Options
from saddlepoint.problems import parse_options, parse_problem
from saddlepoint.problems.base import Problem
from saddlepoint_service.api import bodies, query
from saddlepoint_service.api.bodies import Envelope
from saddlepoint_service.api.helpers import HelperContext
from saddlepoint_service.api.models import ArrayQuery, BatchRequest, FileQuery, JobRequest
from saddlepoint_service.api.references import References
from saddlepoint_service.errors import NotFound, TooLarge
from saddlepoint_service.rendering import to_json
from saddlepoint_service.settings import Settings
from saddlepoint_service.store import codec
from saddlepoint_service.store.arrays import NewArray
from saddlepoint_service.store.records import CHUNK_BYTES, Blob, NewJob

_QUICK_DIMENSION = 1000
_UNSTAGED_BYTES = 2**20  # of a whole batch


class Sender(NamedTuple):
    owner: str
    envelope: Envelope
    has_idempotency_key: bool = False
    earlier: str | None = None  # the fingerprint of the request that first used that key


class Intake(NamedTuple):
    jobs: list[NewJob]  # none if the idempotency key has been used before
    fingerprint: str | None
    wait: float | None = None  # if a form gave it


class _Checked(NamedTuple):
    name: str | None
    problem: Problem
    options: Options
    uploaded_quadratic: dict[str, Any] | None = None  # P and `triangular` as they were given, if P is an upload

    def tree(self) -> dict[str, Any]:
        return {"problem": self.problem.to_tree(), "options": self.options.to_tree(), "notes": self.problem._notes}

    def new_job(self, blob: Blob, linked: dict[str, int]) -> NewJob:
        is_picture = bool(getattr(self.problem, "is_picture", False))
        expected = 8 * self.problem.result_size()
        return NewJob(self.name, self.problem.kind, is_picture, blob, result_bytes=expected, linked=linked)


def _check(value: Any, context: dict[str, Any]) -> _Checked:
    if isinstance(value, dict) and "kind" in value and "problem" not in value:
        raise InvalidProblem.at("problem", detail='is required: wrap the problem as {"problem": {"kind": ...}}')
    request = JobRequest.parse(value)
    problem = parse_problem(request.problem, context)
    options = parse_options({} if request.options is None else request.options, problem, context)
    given = {name: value for name, value in request.problem.items() if name in ("P", "triangular")}
    is_uploaded = isinstance(given.get("P"), dict) and "array" in given["P"]
    return _Checked(request.name, problem, options, given if is_uploaded else None)


def _fingerprint(sender: Sender, route: str, data: bytes, *more: Any) -> str | None:
    """Of the content: gzip headers and multipart boundaries differ from try to try."""
    if not sender.has_idempotency_key:
        return None
    digest = hashlib.sha256(repr((route, *more)).encode())
    digest.update(data)
    return digest.hexdigest()


def quick_job(data: bytes, sender: Sender, settings: Settings) -> Intake | None:
    """A small job that refers to nothing, checked on the spot. All else, errors included, is for a helper."""
    if sender.envelope.is_gzip or data.startswith(bodies.GZIP_MAGIC):
        return None
    try:
        context = {"max_dimension": min(settings.max_dimension, _QUICK_DIMENSION)}
        checked = _check(bodies.parse_json(data, sender.envelope, settings), context)
    except InvalidProblem:
        return None
    pieces = codec.encode(checked.tree())
    if (size := sum(map(len, pieces))) > min(CHUNK_BYTES, settings.max_stored_bytes):
        return None
    blob = Blob(size, b"".join(codec.blocks(pieces)))
    return Intake([checked.new_job(blob, {})], _fingerprint(sender, "job", data))


class RequestReader:
    """One request in a helper. It resolves references among its sender's own data, and stages what is large."""

    def __init__(self, helper: HelperContext, sender: Sender) -> None:
        self._helper = helper
        self._sender = sender
        self._references = References(helper.bulk, sender.owner)
        self._blobs: list[Blob] = []
        self._bytes = 0
        self._scratch = tempfile.SpooledTemporaryFile(_UNSTAGED_BYTES)  # noqa: SIM115  # closed on exit
        self._spool: codec.Spool | None = None

    @property
    def context(self) -> dict[str, Any]:
        """For one job, which is made a blob before the next is checked."""
        self._references.begin_job()
        linker = self._references.linker
        spool = self._spool = codec.Spool(self._scratch, linker.link)

        def set_aside(path: codec.Path, shard: dict[str, Any]) -> Any:
            self._require_room(len(spool))
            outline = spool.set_aside(("problem", *path), shard)
            linker.forget_offers()
            return outline

        return {
            "max_dimension": self._helper.settings.max_dimension,
            "set_aside": set_aside,
            "arrays": self._references.array,
            "results": self._references.result,
        }

    def new_job(self, checked: _Checked) -> NewJob:
        """Of the latest context. A warm start is copied in, so that the job outlives the one that it starts from."""
        checked.problem._notes = self.notes(checked.problem)
        tree = checked.tree()
        linker = self._references.linker
        if given := checked.uploaded_quadratic:  # once it is made symmetric, it could not link to its upload
            tree["problem"] |= given | {"P": linker.as_given(given["P"]["array"], given["P"].get("columns"))}
        blob = self.blob(codec.encode(tree, self._spool))
        return checked.new_job(blob, linker.linked)

    def notes(self, problem: Problem) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*problem._notes, *self._references.warnings]))

    def json(self, route: str) -> tuple[Any, str | None]:
        """The parsed body and its fingerprint."""
        settings = self._helper.settings
        envelope = self._sender.envelope
        data = bodies.unzipped(self._helper.file.read(), envelope.is_gzip, settings)
        return bodies.parse_json(data, envelope, settings), _fingerprint(self._sender, route, data)

    def blob(self, pieces: codec.Pieces) -> Blob:
        room = _UNSTAGED_BYTES - self._bytes
        size = sum(map(len, pieces))
        self._require_room(size)
        self._bytes += size
        self._blobs.append(self._helper.bulk.blob(pieces, "grow", room))
        return self._blobs[-1]

    def _require_room(self, size: int) -> None:
        if self._bytes + size > (most := self._helper.settings.max_stored_bytes):
            raise TooLarge(f"Stored, this alone would be over a key's limit of {most} bytes (max_stored_bytes).")

    def __enter__(self) -> "RequestReader":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._references.close()
        self._scratch.close()
        if error:
            self._helper.bulk.abandon(self._blobs)
        if isinstance(error, InvalidProblem) and self._references.is_one_missing:
            raise NotFound(str(error), error.errors)


def job(helper: HelperContext, sender: Sender) -> Intake:
    with RequestReader(helper, sender) as reader:
        value, fingerprint = reader.json("job")
        if sender.earlier:
            return Intake([], fingerprint)
        checked = _check(value, reader.context)
        del value  # as Python objects it is several times the size of the arrays
        return Intake([reader.new_job(checked)], fingerprint)


def batch(helper: HelperContext, sender: Sender) -> Intake:
    with RequestReader(helper, sender) as reader:
        value, fingerprint = reader.json("batch")
        if sender.earlier:
            return Intake([], fingerprint)
        entries = BatchRequest.parse(value).jobs
        most = helper.settings.max_batch_jobs
        if len(entries) > most:
            raise InvalidProblem.at(
                "jobs", detail=f"has {len(entries)} jobs, over the limit of {most} (max_batch_jobs)"
            )
        jobs = []
        for i, entry in enumerate(entries):
            try:
                checked = _check(entry, reader.context)
            except InvalidProblem as error:
                raise error.under("jobs", i) from None
            jobs.append(reader.new_job(checked))
        return Intake(jobs, fingerprint)


def validation(helper: HelperContext, sender: Sender) -> bytes:
    with RequestReader(helper, sender) as reader:
        problem = _check(reader.json("job")[0], reader.context).problem
        warnings = list(dict.fromkeys([*reader.notes(problem), *problem.warnings()]))
        return to_json({"kind": problem.kind, "sizes": problem.sizes(), "warnings": warnings})


@contextlib.contextmanager
def _reading_a_file() -> Iterator[None]:
    try:
        yield
    except formats.TooLarge as error:
        raise TooLarge(str(error), error.errors) from None


def model_file(helper: HelperContext, sender: Sender) -> Intake:
    settings = helper.settings
    with RequestReader(helper, sender) as reader, _reading_a_file():
        file = bodies.sent_file(helper.file.read(), sender.envelope, settings)
        own, options = query.split(file.parameters, FileQuery, Options)
        given = query.check(FileQuery, own)
        route = "relaxed file" if given.relax_integers else "file"
        fingerprint = _fingerprint(sender, route, file.data, given.name, sorted(options.items()))
        if sender.earlier:
            return Intake([], fingerprint, given.wait)
        context = reader.context
        problem = read_file(file.data, settings.max_body_bytes, relax_integers=given.relax_integers).checked(context)
        name = file.filename if given.name is None else given.name
        checked = _Checked(name, problem, parse_options(options, problem, context))
        return Intake([reader.new_job(checked)], fingerprint, given.wait)


def array_parameters(pairs: Iterable[tuple[str, str]]) -> tuple[dict[str, Any], ArrayQuery]:
    hints, own = query.split(pairs, Hints, ArrayQuery)
    query.check(Hints, hints)
    return hints, query.check(ArrayQuery, own)


def array(helper: HelperContext, sender: Sender, id: str) -> NewArray:
    settings = helper.settings
    with RequestReader(helper, sender) as reader, _reading_a_file():
        file = bodies.sent_file(helper.file.read(), sender.envelope, settings)
        hints, given = array_parameters(file.parameters)
        fingerprint = _fingerprint(sender, "array", file.data, sorted(hints.items()), given.temporary)
        upload = read_upload(
            file.data, max_bytes=settings.max_body_bytes, max_dimension=settings.max_dimension, **hints
        )
        description = to_json({"id": id, "shape": upload.shape, "columns": upload.columns, "warnings": upload.warnings})
        return NewArray(description, reader.blob(codec.encode(upload.to_tree())), given.temporary, fingerprint)
