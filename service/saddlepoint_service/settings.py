"""Every setting and limit. Each is read from the environment variable SADDLEPOINT_<NAME>."""

import ipaddress
import os
import re
from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import urlsplit

import psutil
from pydantic import Field, PositiveFloat, PositiveInt, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from saddlepoint_service.errors import CannotStart

PREFIX = "SADDLEPOINT_"
_CGROUP = Path("/sys/fs/cgroup")
_KEY = re.compile(r"([\w.@-]{1,64}):([!-~]+)", re.ASCII)


def _cgroup_numbers(name: str) -> list[int]:
    try:
        return [int(word) for word in (_CGROUP / name).read_text().split()]
    except (OSError, ValueError):  # no such limit here, or "max"
        return []


def cores() -> int:
    """The cores that this process may use, within a container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quota = _cgroup_numbers("cpu.max")
    return max(1, min(count, quota[0] // quota[1])) if quota else count


def memory() -> int:
    return min([psutil.virtual_memory().total, *_cgroup_numbers("memory.max")])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def listed(text: str) -> list[str]:
    return [entry.strip() for entry in text.split(",") if entry.strip()]


class Settings(BaseSettings):
    """docs/operations.md says what each one means."""

    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    workers: PositiveInt = Field(default_factory=cores)
    threads_per_slot: PositiveInt | None = None
    data_dir: Path = Path("saddlepoint-data")
    redis_url: SecretStr | None = None
    store_memory_bytes: PositiveInt = Field(default_factory=lambda: memory() // 2)
    store_fsync: Literal["always", "everysec"] = "always"

    api_keys: SecretStr = SecretStr("")
    allow_no_keys: bool = False
    allowed_hosts: str = ""
    allowed_origins: str = ""

    max_body_bytes: PositiveInt = 256 * 2**20
    max_nesting: int = Field(64, ge=8, le=200)
    max_dimension: int = Field(20_000_000, ge=1, lt=2**31)
    max_batch_jobs: PositiveInt = 1000
    max_queued_jobs: PositiveInt = 20_000
    max_streams: PositiveInt = 1000
    max_pending_batches: PositiveInt = 256
    max_stored_bytes: PositiveInt = 8 * 2**30
    max_job_seconds: PositiveFloat = 86_400
    max_job_memory_bytes: PositiveInt = Field(default_factory=lambda: memory() * 3 // 4)
    max_resident_shard_bytes: PositiveInt | None = None
    max_history_rows: int = Field(4000, ge=20)
    max_open_waits: PositiveInt = 2000
    max_wait_seconds: PositiveFloat = 3600
    max_open_uploads: PositiveInt = 128
    max_request_seconds: PositiveFloat = 600
    retention_seconds: PositiveFloat = 7 * 86_400

    lease_seconds: float = Field(10, ge=2)
    checkpoint_seconds: PositiveFloat = 5
    log_format: Literal["auto", "json", "text"] = "auto"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @classmethod
    def load(cls, **flags: Any) -> Self:
        """From the environment, and from the flags that were given."""
        try:
            return cls(
                **{name: value for name, value in flags.items() if name in cls.model_fields and value is not None}
            )
        except ValidationError as error:  # its own text would show the values, which may be secrets
            causes = [
                f"{PREFIX}{str(e['loc'][0]).upper()}: {e['msg'].removeprefix('Value error, ')}" for e in error.errors()
            ]
            raise CannotStart("; ".join(causes)) from None

    @field_validator("api_keys")
    @classmethod
    def _check_keys(cls, value: SecretStr) -> SecretStr:
        secrets = []
        for position, entry in enumerate(listed(value.get_secret_value()), start=1):
            if not (match := _KEY.fullmatch(entry)):
                raise ValueError(f"entry {position} is not name:secret (ASCII without spaces)")
            secrets.append(match[2])
        if len(set(secrets)) < len(secrets):
            raise ValueError("two keys have the same secret")
        return value

    @field_validator("redis_url")
    @classmethod
    def _check_url(cls, value: SecretStr | None) -> SecretStr | None:
        if value is None:
            return None
        try:
            parts = urlsplit(value.get_secret_value())
            usable = parts.scheme == "unix" or (parts.scheme in ("redis", "rediss") and parts.port != 0)
        except ValueError:
            usable = False
        if not usable:
            raise ValueError("must be redis://, rediss:// or unix://, with any password percent-encoded")
        return value

    @property
    def store_url(self) -> str:
        if self.redis_url is None:
            raise CannotStart(f"give --redis-url or {PREFIX}REDIS_URL; `saddlepoint serve` brings its own store")
        return self.redis_url.get_secret_value()

    def owners(self) -> dict[str, str]:
        """Each secret with its key's name. A name may have several secrets, so that one can be rotated."""
        pairs = (entry.split(":", 1) for entry in listed(self.api_keys.get_secret_value()))
        return {secret: name for name, secret in pairs}

    def environment(self) -> dict[str, str]:
        """These settings for a child process: unlike its arguments, its environment is private."""
        values = {name: value.get_secret_value() if isinstance(value, SecretStr) else value for name, value in self}
        return {PREFIX + name.upper(): str(value) for name, value in values.items() if value is not None}
