"""What a slot does with a claim, be it a job or a stream's turn: do the work, and settle whatever goes wrong."""

import logging
from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ClassVar

from saddlepoint.errors import InvalidProblem
from saddlepoint_service.errors import NotFound
from saddlepoint_service.logs import log
from saddlepoint_service.settings import Settings
from saddlepoint_service.store.bulk import Bulk
from saddlepoint_service.store.connection import connect, retry_outages
from saddlepoint_service.store.groups import Groups
from saddlepoint_service.store.runs import Attempt, Claim, Runs
from saddlepoint_service.worker.control import ControlChannel


class SlotContext:
    """What a slot's process keeps from one claim to the next."""

    def __init__(self, settings: Settings, control: ControlChannel) -> None:
        client = connect(settings.store_url)
        self.settings = settings
        self.control = control
        self.runs = Runs(retry_outages(client.client), settings)  # on one connection: the pool's checks take time
        self.bulk = Bulk(client)
        self.groups = Groups(client, settings.lease_seconds)
        self.reporter = ThreadPoolExecutor(1, "reporter")


class CannotGoOn(Exception):
    """Its text is the cause that the user reads."""


class ClaimedWork(ABC):
    subject: ClassVar[str]  # what the log calls it
    memory_advice: ClassVar[str]

    def __init__(self, slot: SlotContext, claim: Claim) -> None:
        self._slot = slot
        self._claim = claim
        self._attempt = Attempt(claim.job.id, claim.job.attempts)

    @abstractmethod
    def _work(self) -> None: ...

    @abstractmethod
    def _fail(self, cause: str) -> None: ...

    def run(self) -> None:
        try:
            self._work()
            return
        except NotFound:  # deleted, cancelled or taken back, while it was being read
            return
        except SystemExit:  # a signal to the whole process group
            self._slot.runs.release(self._attempt)
            raise
        except (InvalidProblem, CannotGoOn) as error:
            cause = str(error)
        except MemoryError:
            cause = f"The {self.subject} ran out of memory. Give the worker more, or {self.memory_advice}."
        except Exception as error:
            self._log("the solver raised an error", logging.ERROR, exc_info=True)
            cause = f"The solver raised {type(error).__name__}: {str(error)[:500]}. The worker's log has the trace."
        self._slot.control.post(self._attempt)  # out here the traceback has let go of the solver's memory
        self._fail(cause)

    def _log(self, event: str, level: int = logging.INFO, /, **fields: Any) -> None:
        place: dict[str, Any] = {self.subject: self._attempt.id, "attempt": self._attempt.number}
        log(event, level, **place, **fields)
