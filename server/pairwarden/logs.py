"""Logging to stderr and to our own file, never to stdout, and never with a secret."""

import logging
import logging.handlers
import sys
from contextlib import suppress
from pathlib import Path

from pairwarden.files import private_folder
from pairwarden.redaction import scrub

MAX_LOG_BYTES = 2_000_000


class ScrubbingFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return scrub(super().format(record))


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
