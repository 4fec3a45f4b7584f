"""Logging to stderr and to our own file, never to stdout, and never with a secret."""

import json
import logging
import logging.handlers
import sys
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from pathlib import Path

from pairwarden.files import private_folder
from pairwarden.redaction import scrub, scrub_json

MAX_LOG_BYTES = 2_000_000

# Whose work this is, such as a request's id. A task that the work starts inherits it.
log_fields: ContextVar[dict[str, str]] = ContextVar("log_fields")


class ScrubbingFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return scrub(super().format(record))


class JsonFormatter(ScrubbingFormatter):
    """One object a line. A record adds to it with `extra={"fields": {...}}`."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **log_fields.get({}),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(scrub_json(line))


def configure_logging(level: str, folder: Path | None, formatter: ScrubbingFormatter | None = None) -> None:
    """Some hosts lose a server's stderr, so `folder` gets a copy where it can be written."""
    handlers: list[logging.Handler] = [logging.StreamHandler(sys.stderr)]
    if folder is not None:
        with suppress(OSError):
            path = private_folder(folder) / "pairwarden.log"
            path.touch(mode=0o600)
            handlers.append(logging.handlers.RotatingFileHandler(path, "a", MAX_LOG_BYTES, 1, encoding="utf-8"))
    for handler in handlers:
        handler.setFormatter(formatter or ScrubbingFormatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    # Libraries stay at WARNING whatever the level: below it they print URLs, headers and bodies.
    logging.basicConfig(level=logging.WARNING, handlers=handlers, force=True)
    logging.getLogger("pairwarden").setLevel(level.upper())
