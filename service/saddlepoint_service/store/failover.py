"""Connections that find the primary again.

After a failover the store's address leads to the new primary, but connections that are open stay with the old one,
which is a replica by then or has gone silent. So the first connection of a pool to learn this has all connect anew.
"""

import math
import time
from typing import Any, ClassVar

import redis

_REPLICA_WORDS = ("READONLY", "UNBLOCKED", "MASTERDOWN")


class NotPrimary(redis.ConnectionError):
    """As a kind of broken connection, it gets one more try on a new one."""


def _is_from_replica(error: redis.RedisError) -> bool:
    if isinstance(error, redis.ReadOnlyError | redis.exceptions.MasterDownError):
        return True
    return isinstance(error, redis.ResponseError) and any(word in str(error) for word in _REPLICA_WORDS)


class _Following:
    pool_epoch: ClassVar[int] = 0  # each pool has a class of its own
    _epoch = 0

    def _catch_up(self) -> bool:
        """Whether the connection is older than the last sign of a failover."""
        is_stale = self._epoch != self.pool_epoch
        self._epoch = self.pool_epoch
        return is_stale

    def _diagnose(self, error: redis.RedisError) -> redis.RedisError:
        if (is_replica := _is_from_replica(error)) or isinstance(error, redis.TimeoutError):
            type(self).pool_epoch += 1
        return NotPrimary(f"the store is a read-only replica: {error}") if is_replica else error


def following(base: Any, idle_seconds: float) -> Any:
    """A class of blocking connection for one pool.

    One that has been idle for `idle_seconds` connects anew: each process would else wait out a timeout of its own.
    """

    class Connection(_Following, base):  # type: ignore[misc]
        _trusted_until = math.inf

        def send_packed_command(self, *args: Any, **kwargs: Any) -> None:
            has_idled = time.monotonic() > self._trusted_until
            self._trusted_until = math.inf
            if (self._catch_up() or has_idled) and self.is_connected:
                self.disconnect()
            super().send_packed_command(*args, **kwargs)

        def read_response(self, *args: Any, **kwargs: Any) -> Any:
            try:
                return super().read_response(*args, **kwargs)
            except redis.RedisError as error:
                raise self._diagnose(error) from None
            finally:
                self._trusted_until = time.monotonic() + idle_seconds

    return Connection


def following_async(base: Any) -> Any:
    """The same for asyncio."""

    class Connection(_Following, base):  # type: ignore[misc]
        async def send_packed_command(self, *args: Any, **kwargs: Any) -> None:
            if self._catch_up() and self.is_connected:
                await self.disconnect(nowait=True)
            await super().send_packed_command(*args, **kwargs)

        async def read_response(self, *args: Any, **kwargs: Any) -> Any:
            try:
                return await super().read_response(*args, **kwargs)
            except redis.RedisError as error:
                raise self._diagnose(error) from None

    return Connection
