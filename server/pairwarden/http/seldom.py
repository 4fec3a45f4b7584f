"""A log line that others can cause as often as they like."""

import logging
import math
import time

REPEAT_SECONDS = 60.0


class SeldomLog:
    """Writes the first at once, and then one a minute at most, with a count of those left out."""

    def __init__(self, logger: logging.Logger, level: int = logging.WARNING) -> None:
        self._logger = logger
        self._level = level
        self._quiet_until = -math.inf
        self._left_out = 0

    def write(self, message: str, **fields: object) -> None:
        if (now := time.monotonic()) < self._quiet_until:
            self._left_out += 1
            return
        self._logger.log(self._level, message, extra={"fields": fields | {"left_out": self._left_out}})
        self._quiet_until, self._left_out = now + REPEAT_SECONDS, 0
