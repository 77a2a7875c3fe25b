"""One slot of the pool: claim a job, solve it, and store what came of it."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import redis

from saddlepoint.driver import Driver, engine_for
from saddlepoint.engine import Engine
from saddlepoint.errors import InvalidProblem
from saddlepoint.problems import parse_options, parse_problem
from saddlepoint.result import Result
from saddlepoint_service.errors import NotFound
from saddlepoint_service.logs import log
from saddlepoint_service.settings import Settings
from saddlepoint_service.store import codec
from saddlepoint_service.store.bulk import Bulk
from saddlepoint_service.store.connection import connect, is_outage, persist
from saddlepoint_service.store.crews import Crews
from saddlepoint_service.store.records import ACCEPTED, Blob, State, new_id
from saddlepoint_service.store.runs import Attempt, Claim, Order, Rows, Runs
from saddlepoint_service.worker.board import Board
from saddlepoint_service.worker.consensus.coordinator import Coordinator
from saddlepoint_service.worker.consensus.shard_task import ShardTask
from saddlepoint_service.worker.journal import Journal
from saddlepoint_service.worker.streams import Turn

_REPORT_SECONDS = 0.2
_FIRST_REPORT_SECONDS = 0.1
_CHECKPOINT_SHARE = 0.02  # of the solve's time, at most


class Slot:
    def __init__(self, settings: Settings, board: Board) -> None:
        client = connect(settings.store_url)
        self.settings, self.board = settings, board
        self.runs, self.bulk = Runs(client, settings.lease_seconds), Bulk(client)
        self.crews = Crews(client, settings.lease_seconds)
        self.courier = ThreadPoolExecutor(1, "courier")

    def run_next_job(self) -> None:
        token = new_id()
        if claim := persist(lambda: None if self.board.is_draining else self.runs.claim(token)):
            try:
                (Turn if claim.job.is_stream else _Execution)(self, claim).run()
            finally:
                self.board.post(None)  # if the job is still running, its lease now runs out
        elif seat := persist(lambda: None if self.board.is_draining else self.crews.sit(token)):
            ShardTask(self.settings, self.board, self.bulk, self.crews, seat).run()


class _Execution:
    """One attempt at one job."""

    def __init__(self, slot: Slot, claim: Claim) -> None:
        self._settings, self._board, self._runs, self._bulk = slot.settings, slot.board, slot.runs, slot.bulk
        self._claim, self._attempt = claim, Attempt(claim.job.id, claim.job.attempts)
        self._journal = Journal(claim.rows)
        self._courier, self._crews = slot.courier, slot.crews
        self._sending: Future[Order] | None = None
        self._order: Order = "go"
        self._notes: list[str] = []
        self._began = self._next_report = self._next_checkpoint = time.perf_counter()

    def run(self) -> None:
        self._board.post(self._attempt, time.monotonic() + self._settings.max_job_seconds)
        self._log("job started", kind=self._claim.job.kind)
        try:
            self._save(self._solve())
            return
        except NotFound:  # deleted, or cancelled, while it was being read
            return
        except SystemExit:  # a signal to the whole process group
            self._runs.release(self._attempt)
            raise
        except InvalidProblem as error:
            cause = str(error)
        except MemoryError:
            cause = "The job ran out of memory. Give the worker more, or choose a method that needs less, such as admm."
        except Exception as error:
            self._log("the solver raised an error", logging.ERROR, exc_info=True)
            cause = f"The solver raised {type(error).__name__}: {str(error)[:500]}. The worker's log has the trace."
        self._board.post(self._attempt)  # out here the traceback has let go of the solver's memory
        self._finish("failed", error=cause)

    def _solve(self) -> Result:
        job, small = self._claim.job, self._claim.problem
        if job.kind == "consensus":
            with Coordinator(self._settings, self._bulk, self._crews, job) as coordinator:
                return self._drive(coordinator.request(), coordinator.engine_for)
        stored = codec.decode(small) if small else persist(lambda: self._bulk.part(job, "problem"))
        return self._drive(stored, engine_for)

    def _drive(self, stored: dict[str, Any], engine_for: Callable[[Any], Engine[Any]]) -> Result:
        job, self._notes = self._claim.job, stored["notes"]
        resume = None
        if "checkpoint" in job.sizes:
            resume = Result._from_tree(persist(lambda: self._bulk.part(job, "checkpoint")))
        self._began = time.perf_counter()
        problem = parse_problem(stored["problem"], ACCEPTED)
        options = parse_options(stored["options"], problem, ACCEPTED)
        try:
            problem.check_start(resume.vectors if resume else {})
        except InvalidProblem:  # an iterate that had overflowed is no place to start from
            resume = None
        if resume or options.time_limit:
            allowed = min(options.time_limit or float("inf"), self._settings.max_job_seconds)
            self._board.post(self._attempt, time.monotonic() + allowed - (resume.seconds if resume else 0))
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
            self._board.post(self._attempt)
            self._await_report()
            self._journal.collect(driver.history)

    def _watch(self, driver: Driver) -> bool:
        """Another thread sends each report, so the solve never waits for the store's disk or its return."""
        if self._sending and self._sending.done():
            self._await_report()
        if not self._sending and (now := time.perf_counter()) >= self._next_report:
            self._journal.collect(driver.history)
            checkpoint = self._checkpoint(driver) if now >= self._next_checkpoint else None
            self._sending = self._courier.submit(self._report, checkpoint)
            self._next_report = now + _REPORT_SECONDS
        return self._order == "go" and not self._board.is_draining

    def _await_report(self) -> None:
        sending, self._sending = self._sending, None
        try:
            self._order = sending.result() if sending else self._order
        except redis.RedisError as error:  # the rows wait for the next report
            if not is_outage(error):
                raise

    def _checkpoint(self, driver: Driver) -> Result | None:
        if driver.history.latest() is None:  # still setting up
            return None
        began = time.perf_counter()
        snapshot = driver.snapshot()
        now = time.perf_counter()
        pause = min(now - self._began, self._settings.checkpoint_seconds)
        self._next_checkpoint = now + max(pause, (now - began) / _CHECKPOINT_SHARE)
        return snapshot

    def _blob(self, result: Result) -> Blob:
        result.warnings = [note for note in self._notes if note not in result.warnings] + result.warnings
        return self._bulk.blob(codec.encode(result._to_tree()), "write")

    def _last_page(self) -> Rows:
        """Store all waiting rows but the last page, which travels with the next write."""
        while not self._journal.is_last(page := self._journal.page()):
            self._runs.report(self._attempt, page)
            self._journal.mark_stored(page)
        return page

    def _report(self, checkpoint: Result | None) -> Order:
        blob, page = self._blob(checkpoint) if checkpoint else None, self._last_page()
        order = self._runs.report(self._attempt, page, blob)
        self._journal.mark_stored(page)
        if blob and order == "lost":
            self._bulk.discard([blob])
        return order

    def _save(self, result: Result) -> None:
        if self._order == "lost":
            self._log("job given up: it was cancelled, deleted or taken back")
        elif result.status == "cancelled" and self._order == "go":
            persist(lambda: self._report(result if result.iterations else None))
            self._log("job handed back", state=persist(lambda: self._runs.release(self._attempt)))
        else:
            state: State = "cancelled" if result.status == "cancelled" else "finished"
            self._finish(state, persist(lambda: self._blob(result)), status=result.status)

    def _finish(self, state: State, result: Blob | None = None, **more: str) -> None:
        ended = persist(lambda: self._runs.finish(self._attempt, state, rows=self._last_page(), result=result, **more))
        if result and ended == "lost":
            self._bulk.discard([result])
        self._log("job ended", state=ended, seconds=round(time.perf_counter() - self._began, 4), **more)

    def _log(self, event: str, level: int = logging.INFO, /, **fields: Any) -> None:
        log(event, level, job=self._attempt.id, attempt=self._attempt.number, **fields)
