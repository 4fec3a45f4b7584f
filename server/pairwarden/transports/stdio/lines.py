"""Standard input, for the SDK's transport. A line that is too long is answered with an error, and never held."""

import asyncio
import json
import logging
import os
import re
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from typing import TextIO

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


class CappedLines(anyio.AsyncFile[str]):
    """`reply` must be set before it is read."""

    reply: Callable[[SessionMessage], Awaitable[None]]

    def __init__(self, file: TextIO) -> None:
        super().__init__(file)
        self._bytes = file.buffer

    async def readline(self) -> str:
        while len(line := await self._read(MAX_LINE_BYTES + 1)) > MAX_LINE_BYTES and not line.endswith(b"\n"):
            if request_id := _ID_AT_START.match(line[:_EDGE_BYTES]):
                await self._refuse(request_id)
            while not line.endswith(b"\n") and (more := await self._read(MAX_LINE_BYTES)):
                line = line[-_EDGE_BYTES:] + more
            if not request_id:
                await self._refuse(_ID_AT_END.search(line[-_EDGE_BYTES:]))
        return line.decode(errors="replace")

    async def _read(self, most: int) -> bytes:
        """In a daemon thread. One of anyio's would keep an interrupted server alive until the host's next line."""
        done: Future[bytes] = Future()
        done.set_running_or_notify_cancel()

        def read() -> None:
            try:
                done.set_result(self._bytes.readline(most))
            except OSError as error:
                done.set_exception(error)

        threading.Thread(target=read, name="stdin", daemon=True).start()
        return await asyncio.wrap_future(done)

    async def _refuse(self, request_id: re.Match[bytes] | None) -> None:
        problem = f"The message is larger than {MAX_LINE_BYTES // 2**20} MiB, so it was not read. Nothing was done."
        logger.warning(problem)
        error = ErrorData(code=INVALID_REQUEST, message=problem, data={"limit_bytes": MAX_LINE_BYTES})
        answered = json.loads(request_id[1]) if request_id else None
        await self.reply(SessionMessage(JSONRPCError(jsonrpc="2.0", id=answered, error=error)))


def take_stdin() -> CappedLines:
    """Afterwards a child or a stray read finds nothing. The SDK sees to that only for a stdin that it opens."""
    private, nothing = os.dup(_STDIN), os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, _STDIN)
    os.close(nothing)
    return CappedLines(os.fdopen(private, encoding="utf-8"))
