"""One line for each event, on standard error: JSON for machines, and plain text on a terminal."""

import contextlib
import json
import logging
import os
import sys
import traceback
from datetime import UTC, datetime
from typing import Any

from saddlepoint_service.settings import Settings


class _Lines(logging.Handler):
    """Libraries reach it by `logging`. The service's own events come directly: a record costs more than its line."""

    part = ""
    as_json = False
    least = logging.WARNING  # of the service's own events

    def emit(self, record: logging.LogRecord) -> None:
        try:
            trace = "".join(traceback.format_exception(*record.exc_info)) if record.exc_info else ""
            self.write(record.levelno, record.getMessage(), {}, trace)
        except Exception:
            self.handleError(record)

    def write(self, level: int, event: str, fields: dict[str, Any], trace: str) -> None:
        time = datetime.now(UTC).isoformat(timespec="milliseconds")
        rank = logging.getLevelName(level).lower()
        fields = {name: value for name, value in fields.items() if value is not None}
        if self.as_json:
            head = {"time": time, "level": rank, "part": self.part, "pid": os.getpid(), "event": event}
            line = json.dumps(head | fields | ({"trace": trace.rstrip()} if trace else {}))
        else:  # values are quoted, so that text stays text
            pairs = "".join(f" {name}={json.dumps(value)}" for name, value in fields.items())
            line = f"{time[11:19]} {rank:7} {self.part:6} {event}{pairs}\n{trace}".strip()
        with contextlib.suppress(OSError):  # a full disk must not fail the job that is being logged
            os.write(2, f"{line}\n".encode(errors="backslashreplace"))


_lines = _Lines()


def log(event: str, level: int = logging.INFO, *, exc_info: bool = False, **fields: Any) -> None:
    if level >= _lines.least:
        _lines.write(level, event, fields, traceback.format_exc() if exc_info else "")


def configure(settings: Settings, part: str) -> None:
    _lines.part = part
    _lines.as_json = settings.log_format == "json" or (settings.log_format == "auto" and not sys.stderr.isatty())
    _lines.least = logging.getLevelNamesMapping()[settings.log_level.upper()]
    logging.basicConfig(handlers=[_lines], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
