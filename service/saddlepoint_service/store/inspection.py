"""Whether a server can be the store: checked at the start, and again for each `/readyz`."""

import functools
import logging
import re
from importlib.resources import files
from typing import Any

import redis

from saddlepoint_service.errors import CannotStart
from saddlepoint_service.logs import log
from saddlepoint_service.store.connection import PREFIX, connect, connect_async, is_denied, is_outage, lua

_CHANNEL_COMMANDS = ("PUBLISH", "SUBSCRIBE")
_CHANNELS = (PREFIX + "notices", PREFIX + "crew:any")
_OUTSIDE_SCRIPTS = ("PING", "BRPOP", "HGET")
_KEYLESS = ("PING", "TIME")


@functools.cache
def _key_commands() -> set[str]:
    """Read from the scripts, so that the list cannot fall behind them."""
    sources = (script.read_text(encoding="utf-8") for script in (files(__package__) / "lua").iterdir())
    return {*_OUTSIDE_SCRIPTS, *(command for text in sources for command in re.findall(r"\bcall\('([A-Z]+)'", text))}


def denied_commands(client: redis.Redis | redis.asyncio.Redis) -> Any:
    """With an asyncio client, an awaitable."""
    pairs = [(command, PREFIX + "any") for command in _key_commands()]
    pairs += [(command, channel) for command in _CHANNEL_COMMANDS for channel in _CHANNELS]
    return client.register_script(lua("permissions"))(args=[word for pair in pairs for word in pair])


def describe_denied(denied: list[bytes]) -> str:
    """In the words of `ACL SETUSER`."""
    commands = {command.decode() for command in denied}
    lacking = []
    if commands >= (on_keys := _key_commands() - {*_KEYLESS}):
        commands -= on_keys
        lacking.append(f"the keys ~{PREFIX}* or the commands that read and write them")
    if commands >= {*_CHANNEL_COMMANDS}:
        commands -= {*_CHANNEL_COMMANDS}
        lacking.append(f"the channels &{PREFIX}* or +publish +subscribe")
    if commands:
        lacking.append(" ".join(f"+{command.lower()}" for command in sorted(commands)))
    return f"the store's user lacks {', and '.join(lacking)}; docs/deploying.md gives the least ACL"


def _client(url: str) -> redis.Redis:
    try:
        client = connect(url)
        for pool in (client.connection_pool, connect_async(url).connection_pool):
            connection = pool.connection_class(**pool.connection_kwargs)  # it connects only when it is used
        if isinstance(connection, redis.asyncio.SSLConnection):
            connection.ssl_context.get()  # when it connects, a faulty file would pass for a store that is away
    except OSError as error:
        given = ", ".join(name for name in pool.connection_kwargs if name.startswith("ssl_"))
        raise CannotStart(f"the store's URL cannot be used: {error}; check its {given}") from None
    except (TypeError, ValueError, redis.RedisError) as error:
        cause = re.sub(r".*unexpected keyword argument", "redis-py has no parameter", str(error))
        raise CannotStart(f"the store's URL cannot be used: {cause}") from None
    return client


def _check_configuration(client: redis.Redis) -> None:
    try:
        info: Any = client.info()
    except redis.exceptions.NoPermissionError:
        log("without +info the service cannot see the store's memory, or tell a replica's reads", logging.WARNING)
        return
    if int(str(info["redis_version"]).split(".")[0]) < 7 or info.get("cluster_enabled"):
        raise CannotStart(f"the store must be Redis 7.0 or later, not a cluster; this is {info['redis_version']}")
    if info.get("maxmemory") and info.get("maxmemory_policy") != "noeviction":
        log("the store evicts keys when full, which loses jobs: set maxmemory-policy noeviction", logging.WARNING)
    if not info.get("aof_enabled"):
        log("the store has no append-only file, so a crash loses jobs: set appendonly yes", logging.WARNING)


def inspect_server(url: str) -> None:
    """Refuse a server that cannot work, and warn of one that can lose jobs. One that is away may yet come."""
    try:
        with _client(url) as client:
            _check_configuration(client)
            client.script_load(lua("permissions"))  # which a server that has the script already would never ask for
            if denied := denied_commands(client):
                raise CannotStart(describe_denied(denied))
    except redis.AuthenticationError:
        raise CannotStart("the store refused the user name or password in its URL") from None
    except redis.RedisError as error:
        if is_denied(error):
            raise CannotStart(
                f"the store denies a permission: {error}; docs/deploying.md gives the least ACL"
            ) from None
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            advice = "for a private CA, add ?ssl_ca_certs=FILE to its URL"
            raise CannotStart(f"the store's certificate is not trusted ({error}); {advice}") from None
        if isinstance(error, redis.ResponseError) and not is_outage(error):
            raise CannotStart(f"the store cannot be used: {error}") from None
        log("the store does not answer yet", logging.WARNING, cause=str(error))
