"""Connections to the store, and its Lua operations."""

import base64
import contextlib
import functools
import math
import re
import time
from collections.abc import Callable, Iterator, Mapping
from importlib.resources import files
from typing import Any, Literal, TypeVar

import orjson
import redis
import redis.asyncio
import redis.asyncio.retry
import redis.retry
from redis.backoff import NoBackoff
from redis.exceptions import NoPermissionError, NoScriptError

from saddlepoint_service.store.failover import NotPrimary, following, following_async

T = TypeVar("T")

PREFIX = "saddlepoint:"
WAKEUP_QUEUE = PREFIX + "bells"
WAKEUP_TASK = "saddlepoint.run_next_job"

Access = Literal["read", "grow", "write"]
"""A full store refuses `grow`, which brings new work, but not `write`, so that accepted jobs still end."""

_FLAGS = {"read": "no-cluster,no-writes", "grow": "no-cluster", "write": "no-cluster,allow-oom"}
_TIMEOUT_SECONDS = 5  # longer than any blocking read, and half a lease
_IDLE_SECONDS = _TIMEOUT_SECONDS - 1  # so a request that has met one silent connection meets no second one
_DEFAULTS: dict[str, Any] = {"socket_connect_timeout": 2}
# A URL that other programs share may set these, but this one depends on its own choices.
_FIXED = {"protocol": 2, "socket_timeout": _TIMEOUT_SECONDS, "encoding": "utf-8"}
_OVERRULED = ("decode_responses", "max_connections", "timeout", "retry_on_timeout", "retry_on_error")
_STALE = (redis.ConnectionError, redis.TimeoutError)  # one more try, on a new connection
_REFUSED_WRITES = ("MISCONF", "NOREPLICAS")
_DENIED = ("NOPERM", "ACL failure", "The user executing the script")  # Redis 7.0 and its successors differ

# A message in Celery's protocol 2. Scripts push it themselves, so a job and its wake-up cost one write to disk.
_WAKEUP = {
    "body": base64.b64encode(b"[[], {}, {}]").decode(),
    "content-type": "application/json",
    "content-encoding": "utf-8",
    "headers": {"lang": "py", "task": WAKEUP_TASK, "id": "WAKEUP_ID"},
    "properties": {
        "body_encoding": "base64",
        "delivery_tag": "WAKEUP_ID",
        "delivery_info": {"exchange": "", "routing_key": WAKEUP_QUEUE},
    },
}


def _pool_options(from_url: Mapping[str, Any]) -> dict[str, Any]:
    return _DEFAULTS | {name: value for name, value in from_url.items() if name not in _OVERRULED} | _FIXED


def pool_options(url: str, idle_seconds: float = math.inf) -> dict[str, Any]:
    """A blocking pool's arguments. Celery gets them too, so that only redis-py ever reads the URL."""
    options = _pool_options(redis.connection.parse_url(url))  # type: ignore[no-untyped-call]
    return options | {"connection_class": following(options.get("connection_class", redis.Connection), idle_seconds)}


def connect(url: str) -> redis.Redis:
    retry = redis.retry.Retry(NoBackoff(), 1, _STALE)
    return redis.Redis.from_pool(redis.ConnectionPool(retry=retry, **pool_options(url, _IDLE_SECONDS)))


def connect_async(url: str) -> redis.asyncio.Redis:
    options = _pool_options(redis.asyncio.connection.parse_url(url))
    options["connection_class"] = following_async(options.get("connection_class", redis.asyncio.Connection))
    options["retry"] = redis.asyncio.retry.Retry(NoBackoff(), 1, _STALE)
    return redis.asyncio.Redis.from_pool(redis.asyncio.BlockingConnectionPool(max_connections=32, timeout=5, **options))


def is_denied(error: BaseException) -> bool:
    return isinstance(error, NoPermissionError) or _says(error, _DENIED)


def _says(error: BaseException, words: tuple[str, ...]) -> bool:
    return isinstance(error, redis.ResponseError) and any(word in str(error) for word in words)


def describe_outage(error: BaseException) -> str | None:
    """Why the store cannot serve, or None for a fault in a script. For users, so without the store's address."""
    if isinstance(error, redis.OutOfMemoryError) or _says(error, ("OOM ",)):
        return "The store is full, in memory or on disk. Accepted jobs still run; delete jobs or arrays to make room."
    if _says(error, _REFUSED_WRITES):
        cause = "takes no writes just now, as its disk is full or it has too few replicas"
    elif isinstance(error, NotPrimary):
        cause = "is a read-only replica just now, as during a failover"
    elif isinstance(error, redis.AuthenticationError):
        cause = "refuses the service's user name or password"
    elif is_denied(error):
        command = re.search(r"to run the '(.+?)' command", str(error))
        cause = f"denies the service {f'+{command[1]}' if command else 'a permission'}, which it needs"
    elif isinstance(error, (*_STALE, NoScriptError)) or _says(error, ("BUSY",)):
        cause = "is not available just now"  # a script is missing if the server changed just after it was loaded
    else:
        return None
    return f"The store {cause}. Accepted jobs are safe; try again."


def is_outage(error: BaseException) -> bool:
    return describe_outage(error) is not None


@contextlib.contextmanager
def ignoring_outages() -> Iterator[None]:
    """For what will be tried again anyway."""
    try:
        yield
    except redis.RedisError as error:
        if not is_outage(error):
            raise


def retry_outages(write: Callable[[], T], seconds: float = math.inf) -> T:
    """Try until the store is back. After `seconds`, the outage is raised."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with ignoring_outages():
            return write()
        time.sleep(0.25)
    return write()


def lua(name: str) -> str:
    return (files(__package__) / "lua" / f"{name}.lua").read_text(encoding="utf-8")


@functools.cache
def _source(name: str, access: Access) -> str:
    head = [f"#!lua flags={_FLAGS[access]}", f"local WAKEUP = [==[{orjson.dumps(_WAKEUP).decode()}]==]"]
    operation = "return replica_refusal() or op[ARGV[1]]()" if access == "read" else "return op[ARGV[1]]()"
    return "\n".join((*head, lua("common"), lua(name), operation))


class Operations:
    """The operations of one Lua file. With an asyncio client, a call gives an awaitable.

    A call may be sent twice when a connection breaks, so each operation is safe to repeat.
    """

    def __init__(self, client: redis.Redis | redis.asyncio.Redis, name: str) -> None:
        self._client = client
        self._script = functools.cache(lambda access: client.register_script(_source(name, access)))

    def __call__(self, access: Access, operation: str, /, *binary: bytes, **arguments: Any) -> Any:
        return self._script(access)(args=[operation, _encoded(arguments), *binary])

    def after_wakeup(self, seconds: float, operation: str, /, **arguments: Any) -> tuple[bool, Any]:
        """Take a wake-up from Celery's queue, and say whether one came in time. In either case the write follows.

        Both are sent at once, so the store runs the write along with the one that brought the wake-up.
        """
        commands: Any = self._client.pipeline(transaction=False)
        commands.brpop([WAKEUP_QUEUE], seconds)
        commands.evalsha(self._script("write").sha, 0, operation, _encoded(arguments))
        wakeup, reply = commands.execute()
        return wakeup is not None, reply


def _encoded(arguments: dict[str, Any]) -> bytes:
    return orjson.dumps({name: value for name, value in arguments.items() if value is not None})
