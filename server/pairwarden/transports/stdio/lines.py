"""The host's bytes as lines. One that is too long is answered with an error, and never held in memory."""

import json
import logging
import re
from collections.abc import AsyncIterator, Awaitable, Callable

from mcp.shared.message import SessionMessage
from mcp.types import INVALID_REQUEST, ErrorData, JSONRPCError

MAX_LINE_BYTES = 8 * 1024 * 1024

_EDGE_BYTES = 1024
_ID = rb'"id"\s*:\s*(-?(?:0|[1-9]\d{0,17})|"[ !#-\[\]-~]{0,200}")'
_OTHER = rb'"(?:jsonrpc|method)"\s*:\s*"[\w./]*"'
# Python's client writes the id before the parameters, and TypeScript's after them.
_ID_AT_START = re.compile(rb"\s*\{\s*(?:%b\s*,\s*)*%b\s*," % (_OTHER, _ID))
_ID_AT_END = re.compile(rb",\s*%b\s*(?:,\s*%b\s*)*\}\s*\Z" % (_ID, _OTHER))

logger = logging.getLogger(__name__)


class Lines:
    """As much of `anyio.AsyncFile` as the SDK's transport uses. `reply` must be set before it is read."""

    reply: Callable[[SessionMessage], Awaitable[None]]

    def __init__(self, read: Callable[[], Awaitable[bytes]]) -> None:
        self._read = read

    async def __aiter__(self) -> AsyncIterator[str]:
        line = bytearray()
        is_too_long = is_answered = False
        while chunk := await self._read():
            *whole, unfinished = chunk.split(b"\n")
            for piece, ends_line in (*((each, True) for each in whole), (unfinished, False)):
                line += piece
                if not is_too_long and len(line) > MAX_LINE_BYTES:
                    is_too_long = True
                    if is_answered := bool(found := _ID_AT_START.match(line[:_EDGE_BYTES])):
                        await self._refuse(found)
                if is_too_long:
                    line = line[-_EDGE_BYTES:]
                if not ends_line:
                    continue
                if not is_too_long:
                    yield line.decode(errors="replace")
                elif not is_answered:
                    await self._refuse(_ID_AT_END.search(line))
                line, is_too_long = bytearray(), False
        if line and not is_too_long:
            yield line.decode(errors="replace")

    async def _refuse(self, request_id: re.Match[bytes] | None) -> None:
        problem = f"The message is larger than {MAX_LINE_BYTES // 2**20} MiB, so it was not read. Nothing was done."
        logger.warning(problem)
        error = ErrorData(code=INVALID_REQUEST, message=problem, data={"limit_bytes": MAX_LINE_BYTES})
        answered = json.loads(request_id[1]) if request_id else None
        await self.reply(SessionMessage(JSONRPCError(jsonrpc="2.0", id=answered, error=error)))
