"""A slot's turn at a stream: fold in the oldest pending batches, then store the new state in one fenced write.

A turn that dies has changed nothing, so the next one starts from the same state and the same batch.
"""

import logging
import math
import time
from typing import TYPE_CHECKING, Any

import numpy as np

from saddlepoint.methods.stochastic.online import Online
from saddlepoint.problems.streams import Stream
from saddlepoint_service.errors import NotFound
from saddlepoint_service.logs import log
from saddlepoint_service.store import codec
from saddlepoint_service.store.connection import persist
from saddlepoint_service.store.runs import Attempt, Claim
from saddlepoint_service.store.streams import pending_batches

if TYPE_CHECKING:
    from saddlepoint_service.worker.slot import Slot

_TURN_SECONDS = 0.5  # after this no further batch is begun, so that other work gets the slot


class _Failure(Exception):
    """The stream cannot go on."""


class Turn:
    def __init__(self, slot: "Slot", claim: Claim) -> None:
        self._slot, self._claim, self._attempt = slot, claim, Attempt(claim.job.id, claim.job.attempts)

    def run(self) -> None:
        slot = self._slot
        slot.board.post(self._attempt, math.inf)  # it yields often enough to keep its own time
        try:
            with np.errstate(all="ignore"):
                self._fold()
            return
        except NotFound:  # deleted, or taken back, while it was being read
            return
        except SystemExit:  # a signal to the whole process group
            slot.runs.release(self._attempt)
            raise
        except _Failure as error:
            cause = str(error)
        except MemoryError:
            cause = "The stream ran out of memory. Give the worker more, or send smaller batches to a new stream."
        except Exception as error:
            log("a stream raised an error", logging.ERROR, stream=self._attempt.id, exc_info=True)
            cause = f"The solver raised {type(error).__name__}: {str(error)[:500]}. The worker's log has the trace."
        slot.board.post(self._attempt)
        state = persist(lambda: slot.runs.finish(self._attempt, "failed", error=cause))
        log("stream failed", logging.WARNING, stream=self._attempt.id, state=state, cause=cause)

    def _read(self, part: Any) -> dict[str, Any]:
        return persist(lambda: self._slot.bulk.part(self._claim.job, part))

    def _fold(self) -> None:
        slot, record, began = self._slot, self._claim.job, time.monotonic()
        stream = Stream.parse(codec.decode(self._claim.problem), {"max_dimension": 2**31 - 1})
        online = Online(stream, self._read("checkpoint") if "checkpoint" in record.sizes else None)
        before, through, most = online.seen, 0, slot.settings.max_job_seconds
        for through in pending_batches(record):
            deadline = time.monotonic() + most
            for _ in online.fold(self._read(f"batch{through}")):
                if time.monotonic() > deadline:
                    raise _Failure(f"Batch {through} took more than {most:g} s (max_job_seconds).")
            if time.monotonic() > began + _TURN_SECONDS or slot.board.is_draining:
                break
        estimate = online.estimate()
        if not all(np.isfinite(values).all() for values in estimate.values()):
            raise _Failure(f"The estimate overflowed by batch {through}. Rescale the data, and open a new stream.")
        slot.board.post(self._attempt)
        self._commit(through, online.seen - before, online.state, estimate)

    def _commit(self, through: int, samples: int, *trees: dict[str, Any]) -> None:
        bulk = self._slot.bulk
        blobs = persist(lambda: [bulk.blob(codec.encode(tree), "write") for tree in trees])
        state = persist(lambda: bulk.folds.commit(self._attempt, through, samples, *blobs))
        persist(lambda: bulk.discard(blobs))  # those that were adopted have other names by now
        log("batches applied", logging.DEBUG, stream=self._attempt.id, through=through, state=state)
