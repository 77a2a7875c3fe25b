"""The API keys: those of the environment, and those of a file that may change while the API runs."""

import asyncio
import hashlib
import hmac
import json
import logging
from pathlib import Path

from saddlepoint_service.errors import CannotStart
from saddlepoint_service.logs import log
from saddlepoint_service.settings import PREFIX, Settings, key_entries, listed, parse_keys

_POLL_SECONDS = 1


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode()).digest()


def _content(file: Path) -> bytes | str:
    """The file's bytes, or why it cannot be read."""
    try:
        return file.read_bytes()
    except OSError as error:
        return f"{file} cannot be read: {error.strerror}"


def _entries_in(line: str) -> list[str]:
    """A line may list keys as the variable does. Any other comma belongs to a secret."""
    if line.startswith("#"):
        return []
    return listed(line) if all(":" in entry for entry in listed(line)) else [line]


class Keys:
    def __init__(self, settings: Settings) -> None:
        self._file = settings.api_keys_file
        self._fixed = key_entries(settings.api_keys.get_secret_value())
        self._content = _content(self._file) if self._file else b""
        try:
            self._owners = self._parse(self._content)
        except ValueError as error:
            raise CannotStart(f"{PREFIX}API_KEYS_FILE: {error}") from None
        if self._file and not self._owners:
            log("the file of keys has none, so every request is refused", logging.WARNING)

    def names(self) -> set[str]:
        return {name for _, name in self._owners}

    def owner_of(self, secret: str) -> str | None:
        given = _digest(secret)
        names = [name for digest, name in self._owners if hmac.compare_digest(digest, given)]
        return names[0] if names else None

    async def follow_file(self) -> None:
        """A change counts once it has been read twice, so that a file caught half written locks nobody out."""
        seen = self._content
        while self._file:
            await asyncio.sleep(_POLL_SECONDS)
            content = await asyncio.to_thread(_content, self._file)
            if content == seen != self._content:
                self._content = content
                try:
                    self._owners = self._parse(content)
                    log("keys read again", keys=len(self._owners))
                except ValueError as error:
                    log("the file of keys cannot be used; the earlier keys stay", logging.ERROR, cause=str(error))
            seen = content

    def _parse(self, content: bytes | str) -> list[tuple[bytes, str]]:
        if isinstance(content, str):
            raise ValueError(content)
        lines = [line.strip() for line in content.decode(json.detect_encoding(content), "replace").splitlines()]
        entries = [(f"line {number}", entry) for number, line in enumerate(lines, 1) for entry in _entries_in(line)]
        return [(_digest(secret), name) for secret, name in parse_keys(self._fixed + entries).items()]
