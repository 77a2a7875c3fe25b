"""A job on a service."""

from collections.abc import Callable, Iterator, Sequence
from http import HTTPStatus
from typing import Any

from saddlepoint.errors import InvalidProblem, ServiceError
from saddlepoint.history import History, Row
from saddlepoint.interfaces.connection import Backoff, Connection
from saddlepoint.interfaces.resource import Resource
from saddlepoint.result import Result

_ENDED = ("finished", "failed", "cancelled")


class Job(Resource):
    """The attributes are as the service last told them: `refresh`, `wait`, `follow` and `cancel` renew them."""

    id: str
    name: str | None
    kind: str
    state: str
    attempts: int
    created_at: str
    started_at: str | None
    finished_at: str | None
    progress: Row | None
    error: str | None

    def __init__(self, connection: Connection, fields: dict[str, Any], notes: Sequence[str] = ()) -> None:
        super().__init__(connection, "jobs", fields["id"])
        self._notes = notes
        self._take(fields)

    def __repr__(self) -> str:
        return f"Job(id={self.id!r}, name={self.name!r}, kind={self.kind!r}, state={self.state!r})"

    def _take(self, fields: dict[str, Any]) -> None:
        self._result = self._renew(fields)["result"]

    def refresh(self) -> None:
        self._take(self._connection.call("GET", self._path))

    def wait(self, timeout: float | None = None) -> Result:
        """The result, once the job has ended. After `timeout` seconds it raises `TimeoutError`, and the job goes on."""
        if self._result is None or self.state not in _ENDED:
            for fields in self._replies(timeout):
                self._take(fields)
                if self.state in _ENDED:
                    break
            else:
                raise TimeoutError(f"job {self.id} is still {self.state} after {timeout:g} s")
        if self.state == "failed" or self._result is None:
            raise self._failure()
        result = Result._from_tree(self._result)
        result.warnings = [note for note in self._notes if note not in result.warnings] + result.warnings
        result._history = _StoredHistory(self.history)
        return result

    def _failure(self) -> Exception:
        if self.state == "cancelled":
            return ServiceError(f"job {self.id} was cancelled before it had an iterate")
        pointer, _, detail = (self.error or "").partition(": ")
        if pointer.startswith(("/problem", "/options")):  # a costly check, which was left to the worker
            return InvalidProblem([{"pointer": pointer, "detail": detail}])
        return ServiceError(f"job {self.id} failed: {self.error}")

    def follow(self, after: int = 0) -> Iterator[Row]:
        """Each history row with a `sequence` above `after`, as it comes, until the job ends. It survives a restart."""
        backoff = Backoff()
        while True:
            for event, data in self._connection.events(f"{self._path}/events", params={"after": after}):
                backoff = Backoff()
                if event == "iteration":
                    after = data["sequence"]
                    self.progress = data
                    yield data
                elif event == "state":
                    self._take(data)
                    if self.state in _ENDED:
                        return
            if not backoff.pause(self._connection.retry_seconds):
                raise ServiceError(f"the events of job {self.id} keep breaking off")

    def history(self) -> list[Row]:
        """The rows so far."""
        return list(self._connection.call("GET", f"{self._path}/history")["history"])

    def cancel(self) -> None:
        """Stop the job. `wait` then gives the latest iterate that was saved. An ended job stays as it is."""
        self._take(self._connection.call("POST", f"{self._path}/cancel"))


class _StoredHistory(History):
    """Rows that stay on the service until someone reads or copies them."""

    def __init__(self, source: Callable[[], list[Row]] | list[Row]) -> None:
        super().__init__()
        self._source = source

    def rows(self) -> list[Row]:
        if callable(self._source):
            self._source = self._source()
        return self._source

    def __reduce__(self) -> tuple[Any, ...]:
        """A job that is gone has no rows left, which must not keep its result from being copied."""
        try:
            return type(self), (self.rows(),)
        except ServiceError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise
        return type(self), ([],)
