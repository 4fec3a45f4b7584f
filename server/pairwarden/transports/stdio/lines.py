"""Standard input, for the SDK's transport. A line that is too long is answered with an error, and never held."""

import io
import json
import logging
import os
import re
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from typing import Any

import anyio
from mcp.shared.message import SessionMessage
from mcp.types import INVALID_REQUEST, ErrorData, JSONRPCError

MAX_LINE_BYTES = 8 * 1024 * 1024

_STDIN = 0
_EDGE_BYTES = 1024
_ID = rb'"id"\s*:\s*(-?(?:0|[1-9]\d{0,17})|"[ !#-\[\]-~]{0,200}")'
_OTHER = rb'"(?:jsonrpc|method)"\s*:\s*"[\w./]*"'
# Python's client writes the id before the parameters, and TypeScript's after them.
_ID_AT_START = re.compile(rb"\s*\{\s*(?:%b\s*,\s*)*%b\s*," % (_OTHER, _ID))
_ID_AT_END = re.compile(rb",\s*%b\s*(?:,\s*%b\s*)*\}\s*\Z" % (_ID, _OTHER))

logger = logging.getLogger(__name__)


class CappedLines(io.TextIOWrapper):
    """Read in a worker thread, as by `anyio.wrap_file`. `reply` must be set before that."""

    buffer: io.BufferedReader
    reply: Callable[[SessionMessage], Coroutine[Any, Any, None]]

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        while len(line := self.buffer.readline(MAX_LINE_BYTES + 1)) > MAX_LINE_BYTES and not line.endswith(b"\n"):
            if request_id := _ID_AT_START.match(line[:_EDGE_BYTES]):
                self._refuse(request_id)
            while not line.endswith(b"\n") and (more := self.buffer.readline(io.DEFAULT_BUFFER_SIZE)):
                line = line[-_EDGE_BYTES:] + more
            if not request_id:
                self._refuse(_ID_AT_END.search(line[-_EDGE_BYTES:]))
        return line.decode(errors="replace")

    def _refuse(self, request_id: re.Match[bytes] | None) -> None:
        problem = f"The message is larger than {MAX_LINE_BYTES // 2**20} MiB, so it was not read. Nothing was done."
        logger.warning(problem)
        error = ErrorData(code=INVALID_REQUEST, message=problem, data={"limit_bytes": MAX_LINE_BYTES})
        answered = json.loads(request_id[1]) if request_id else None
        anyio.from_thread.run(self.reply, SessionMessage(JSONRPCError(jsonrpc="2.0", id=answered, error=error)))


@contextmanager
def capped_stdin() -> Iterator[CappedLines]:
    """Meanwhile a child process or a stray read finds nothing. The SDK sees to that only for a stdin that it opens."""
    with CappedLines(os.fdopen(os.dup(_STDIN), "rb"), encoding="utf-8") as lines:
        os.dup2(nothing := os.open(os.devnull, os.O_RDONLY), _STDIN)
        os.close(nothing)
        try:
            yield lines
        finally:
            os.dup2(lines.fileno(), _STDIN)
