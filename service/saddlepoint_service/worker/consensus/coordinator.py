"""The service's placement of local steps. The job's own slot takes every step that no other slot does, so it never
depends on one coming free, and a lost slot costs the steps that it owed."""

import time
from typing import Any, Self

from saddlepoint.engine import Pausing
from saddlepoint.kinds.consensus import ConsensusEngine
from saddlepoint.methods.splitting.audit import Audit
from saddlepoint.methods.splitting.placement import Reply
from saddlepoint.problems.consensus import Consensus, Elsewhere, parse_function
from saddlepoint.typing import Floats
from saddlepoint_service.logs import log
from saddlepoint_service.settings import Settings
from saddlepoint_service.store.bulk import Bulk
from saddlepoint_service.store.connection import bearing_outages, persist
from saddlepoint_service.store.crews import Crews, Message
from saddlepoint_service.store.records import ACCEPTED, Record
from saddlepoint_service.store.runs import Attempt
from saddlepoint_service.store.shards import StoredShards
from saddlepoint_service.worker.consensus import orders
from saddlepoint_service.worker.consensus.dealing import deal

_OWN = ""  # the coordinator's seat
_ROLL_SECONDS = 0.1
_WAIT_SECONDS = 0.05
_MUSTER_SECONDS = 2
_RESEND_SECONDS = 0.5
_PAUSE_SECONDS = (1, 30)  # before a lost slot is replaced: the first time, and at most
_UNREAD_BYTES = 6 * 2**20  # of all answers; a store by default cuts off a subscriber with 8 MB unread for a minute
_STEP_BYTES = 10_000  # a step on no data at all takes about as long as one on this much


class Coordinator:
    def __init__(self, settings: Settings, bulk: Bulk, crews: Crews, job: Record) -> None:
        self._crews, self._attempt = crews, Attempt(job.id, job.attempts)
        self._shards = persist(lambda: StoredShards(bulk, job))
        self._host = orders.host_for(self._shards, settings)
        self._mailbox = crews.mailbox(self._attempt)
        self._hands: dict[str, list[int]] = {_OWN: []}
        self._has_changed = True
        self._processes: dict[str, str] = {}  # by seat
        self._took_part: set[str] = set()
        self._expected = 0  # slots that are seated or on their way
        self._next_roll = self._recruit_at = 0.0
        self._pause = _PAUSE_SECONDS[0]
        self._order: Message = {"number": 0}
        self._owed: dict[str, float] = {}  # the seats that have not answered the order, and when it was sent to them
        self._answers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if len(self._shards.sizes) > 1:
            self._mailbox.open()
            self._call_roll()
        return self

    def __exit__(self, *_: object) -> None:
        with bearing_outages():
            self._crews.roll(self._attempt, 0)
        for seat in self._hands.keys() - {_OWN}:
            self._mailbox.send(seat, {"dismissed": True})
        self._mailbox.close()

    def request(self) -> dict[str, Any]:
        """The stored request, with a stand-in for each shard."""
        request, count = persist(self._shards.rest), len(self._shards.sizes)
        smallest_first = sorted(range(count), key=self._shards.sizes.__getitem__)
        n = next((n for i in smallest_first if (n := orders.load(self._shards, i).length())), None)
        n = n or parse_function(request["problem"]["g"], ACCEPTED).length() or 0
        request["problem"]["local"] = [Elsewhere(type="stored", variables=n)] * count
        return request

    def engine_for(self, problem: Consensus) -> ConsensusEngine:
        return ConsensusEngine(problem, self)

    @property
    def workers(self) -> int:
        return 1 + len(self._took_part)

    def prox(self, targets: Floats, rho: float, tolerance: float) -> Pausing[list[Reply]]:
        self._listen(0)
        self._deal()  # never before an audit, which needs what the step before it left with the shard
        return self._exchange({"targets": targets, "rho": rho, "tolerance": tolerance})

    def audit(self, x: Floats) -> Pausing[list[Audit]]:
        if not self._order["number"]:
            yield from self._muster()
        return (yield from self._exchange({"x": x}))

    def _muster(self) -> Pausing[None]:
        """With the free slots there from the start, no shard is loaded twice, and none moves and loses its state."""
        deadline = time.monotonic() + _MUSTER_SECONDS
        while len(self._hands) <= self._expected and time.monotonic() < deadline:
            self._listen(_WAIT_SECONDS)
            yield
        self._deal()

    def _deal(self) -> None:
        if self._has_changed:
            deal(self._hands, [size + _STEP_BYTES for size in self._shards.sizes])
            self._host.keep(self._hands[_OWN])
            self._has_changed = False
            self._log("shards dealt", shards=[len(hand) for hand in self._hands.values()])

    def _exchange(self, order: Message) -> Pausing[list[Any]]:
        self._order = order | {"number": self._order["number"] + 1, "room": _UNREAD_BYTES // len(self._hands)}
        self._answers, count = {}, len(self._shards.sizes)
        for seat, hand in self._hands.items():
            if seat != _OWN and hand:
                self._send(seat)
        while len(self._answers) < count:
            if own := [i for i in self._hands[_OWN] if i not in self._answers]:
                answers = yield from orders.carry_out(self._host, orders.narrowed(self._order, own))
                self._answers.update(zip(own, answers, strict=True))
            else:
                self._listen(_WAIT_SECONDS)
                yield
        return [self._answers[i] for i in range(count)]

    def _send(self, seat: str) -> None:
        self._mailbox.send(seat, orders.narrowed(self._order, self._hands[seat]), _UNREAD_BYTES)
        self._owed[seat] = time.monotonic()

    def _listen(self, seconds: float) -> None:
        if len(self._shards.sizes) == 1:
            return
        while message := self._mailbox.receive(seconds):
            self._hear(message)
            seconds = 0
        if time.monotonic() >= self._next_roll:
            self._call_roll()

    def _hear(self, message: Message) -> None:
        seat = message["seat"]
        if "idle" not in message:
            if seat in self._owed and message["number"] == self._order["number"]:
                self._answers.update(zip(self._hands[seat], orders.unpacked(message), strict=True))
                self._took_part.add(self._processes[seat])
                del self._owed[seat]
        elif seat not in self._processes:
            self._hands[seat], self._processes[seat], self._has_changed = [], message["idle"], True
        elif seat in self._owed and time.monotonic() > self._owed[seat] + _RESEND_SECONDS:
            self._send(seat)

    def _call_roll(self) -> None:
        """Ask for free slots, and take back the shards of those that have left, died or fallen silent."""
        now = time.monotonic()
        wanted = len(self._shards.sizes) - 1 if now >= self._recruit_at else 0
        with bearing_outages():
            if roll := self._crews.roll(self._attempt, wanted):
                self._expected = len(roll.seated) + roll.coming
                if lost := self._hands.keys() - roll.seated - {_OWN}:
                    self._take_back(lost)
        self._next_roll = time.monotonic() + _ROLL_SECONDS

    def _take_back(self, seats: set[str]) -> None:
        for seat in seats:
            self._log("shards taken back", shards=len(self._hands[seat]))
            self._hands[_OWN] += self._hands.pop(seat)
            self._owed.pop(seat, None)
        # On a busy service, loading shards for slots that are soon called away would be all that the job did.
        self._has_changed, self._recruit_at = True, time.monotonic() + self._pause
        self._pause = min(2 * self._pause, _PAUSE_SECONDS[1])
        self._crews.roll(self._attempt, 0)

    def _log(self, event: str, **fields: Any) -> None:
        log(event, job=self._attempt.id, attempt=self._attempt.number, **fields)
