"""One attempt at one job: solve it, and store its rows, its checkpoints and what came of it."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from saddlepoint.driver import Driver, engine_for
from saddlepoint.engine import Engine
from saddlepoint.errors import InvalidProblem
from saddlepoint.problems import parse_options, parse_problem
from saddlepoint.result import Result
from saddlepoint_service.rendering import to_json
from saddlepoint_service.store import codec
from saddlepoint_service.store.connection import ignoring_outages, retry_outages
from saddlepoint_service.store.records import ACCEPTED, Blob, State
from saddlepoint_service.store.runs import Claim, Order, Rows, RowsRefused
from saddlepoint_service.worker import kernels
from saddlepoint_service.worker.attempt import ClaimedWork, SlotContext
from saddlepoint_service.worker.consensus.coordinator import Coordinator
from saddlepoint_service.worker.history import HistoryBuffer

T = TypeVar("T")

_NO_ROOM = "The result would take the key beyond twice its quota (max_stored_bytes). Delete jobs, and send it again."
_REPORT_SECONDS = 0.2
_FIRST_REPORT_SECONDS = 0.1
_MOST_ANNOUNCED_BYTES = 4096  # of a result; every API hears every notice
_CHECKPOINT_SHARE = 0.02  # of the solve's time, at most


class Execution(ClaimedWork):
    subject = "job"
    memory_advice = "choose a method that needs less, such as admm"

    def __init__(self, slot: SlotContext, claim: Claim) -> None:
        super().__init__(slot, claim)
        self._settings = slot.settings
        self._control = slot.control
        self._runs = slot.runs
        self._bulk = slot.bulk
        self._history = HistoryBuffer(claim.rows)
        self._sending: Future[Order] | None = None
        self._order: Order = "go"
        self._notes: list[str] = []
        self._began = self._next_report = self._next_checkpoint = time.perf_counter()

    def _work(self) -> None:
        kind = self._claim.job.kind
        if not kernels.is_loaded(kind):
            self._control.post(self._attempt, math.inf)
            kernels.load(kind)
        self._control.post(self._attempt, time.monotonic() + self._settings.max_job_seconds)
        self._log("job started", kind=kind)
        self._save(self._solve())

    def _fail(self, cause: str) -> None:
        self._finish("failed", error=cause)

    def _solve(self) -> Result:
        job = self._claim.job
        small = not job.linked_bytes and self._claim.problem
        if job.kind == "consensus":
            with Coordinator(self._settings, self._bulk, self._slot.groups, job) as coordinator:
                return self._drive(coordinator.request(), coordinator.engine_for)
        stored = codec.decode(small) if small else retry_outages(lambda: self._bulk.part(job, "problem"))
        return self._drive(stored, engine_for)

    def _drive(self, stored: dict[str, Any], engine_for: Callable[[Any], Engine[Any]]) -> Result:
        job = self._claim.job
        self._notes = stored["notes"]
        resume = None
        if "checkpoint" in job.sizes:
            resume = Result._from_tree(retry_outages(lambda: self._bulk.part(job, "checkpoint")))
        self._began = time.perf_counter()
        problem = parse_problem(stored["problem"], ACCEPTED)
        options = parse_options(stored["options"], problem, ACCEPTED)
        try:
            problem.check_start(resume.vectors if resume else {})
        except InvalidProblem:  # an iterate that had overflowed is no place to start from
            resume = None
        if resume or options.time_limit:
            allowed = min(options.time_limit or float("inf"), self._settings.max_job_seconds)
            self._control.post(self._attempt, time.monotonic() + allowed - (resume.seconds if resume else 0))
        # The first rows travel with a checkpoint, so a job that has shown progress has a result however it is stopped.
        self._next_report = self._next_checkpoint = self._began + _FIRST_REPORT_SECONDS
        driver = Driver(
            engine_for(problem),
            options,
            watch=self._watch,
            resume=resume,
            most_seconds=self._settings.max_job_seconds,
            most_rows=self._settings.max_history_rows,
            began=self._began,
        )
        try:
            return driver.solve()
        finally:
            self._control.post(self._attempt)
            self._await_report()
            self._history.collect(driver.history, is_over=True)

    def _watch(self, driver: Driver) -> bool:
        """Another thread sends each report, so the solve never waits for the store's disk or its return."""
        if self._sending and self._sending.done():
            self._await_report()
        if not self._sending and (now := time.perf_counter()) >= self._next_report:
            self._history.collect(driver.history)
            checkpoint = self._checkpoint(driver) if now >= self._next_checkpoint else None
            self._sending = self._slot.reporter.submit(self._report, checkpoint)
            self._next_report = now + _REPORT_SECONDS
        return self._order == "go" and not self._control.is_draining

    def _await_report(self) -> None:
        sending = self._sending
        self._sending = None
        with ignoring_outages():  # the rows wait for the next report
            self._order = sending.result() if sending else self._order

    def _checkpoint(self, driver: Driver) -> Result | None:
        if driver.history.latest() is None:  # still setting up
            return None
        began = time.perf_counter()
        snapshot = driver.snapshot()
        now = time.perf_counter()
        pause = min(now - self._began, self._settings.checkpoint_seconds)
        self._next_checkpoint = now + max(pause, (now - began) / _CHECKPOINT_SHARE)
        return snapshot

    def _blob(self, result: Result) -> Blob | None:
        """None if the key has no room for it."""
        warnings = list(dict.fromkeys([*self._notes, *result.warnings, *self._history.warnings]))
        tree = result._to_tree() | {"warnings": warnings}
        pieces = codec.encode(tree)
        if not self._runs.has_room(self._attempt, self._claim.job, size := sum(map(len, pieces))):
            return None
        blob = self._bulk.blob(pieces, "write")
        return blob._replace(as_json=to_json(tree).decode()) if size <= _MOST_ANNOUNCED_BYTES else blob

    def _store(self, result: Result | None, write: Callable[[Rows, Blob | None], T]) -> T:
        """Store the waiting rows. Their last page travels with `write`, which brings the result as a blob."""
        while True:
            blob = None
            try:
                while not self._history.is_last(page := self._history.page()):
                    self._runs.report(self._attempt, page)
                    self._history.mark_stored(page)
                blob = self._blob(result) if result else None
                outcome = write(page, blob)
                self._history.mark_stored(page)
                return outcome
            except RowsRefused as refusal:
                self._history.adapt(refusal)
            finally:
                with ignoring_outages():
                    self._bulk.discard([blob] if blob else [])  # if it was adopted, it has another name by now

    def _report(self, checkpoint: Result | None) -> Order:
        return self._store(checkpoint, lambda rows, blob: self._runs.report(self._attempt, rows, blob))

    def _save(self, result: Result) -> None:
        if self._order == "lost":
            self._log("job given up: it was cancelled, deleted or taken back")
        elif result.status == "cancelled" and self._order == "go":
            retry_outages(lambda: self._report(result if result.iterations else None))
            state = retry_outages(lambda: self._runs.release(self._attempt, left_by=self._control.worker))
            self._log("job handed back", state=state)
        else:
            self._finish("cancelled" if result.status == "cancelled" else "finished", result, status=result.status)

    def _finish(self, state: State, result: Result | None = None, **more: str) -> None:
        def write(rows: Rows, blob: Blob | None) -> str:
            if state == "finished" and blob is None:
                return self._runs.finish(self._attempt, "failed", rows=rows, error=_NO_ROOM)
            return self._runs.finish(self._attempt, state, rows=rows, result=blob, **more)

        ended = retry_outages(lambda: self._store(result, write))
        self._log("job ended", state=ended, seconds=round(time.perf_counter() - self._began, 4), **more)
