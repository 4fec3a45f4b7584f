"""Standard input, for the SDK's transport. A line that it should not parse is answered here, with the cause."""

import logging
from collections.abc import Awaitable, Callable

import anyio
from mcp.shared.message import SessionMessage
from mcp.types import RequestId

from pairwarden.transports.messages import EDGE_BYTES, BadMessage, NotJson, check_message, request_id_in
from pairwarden.transports.stdio.pipes import Input

MAX_LINE_BYTES = 2 * 1024 * 1024  # several times the largest call that a tool takes, however it is escaped

logger = logging.getLogger(__name__)


class CappedLines(anyio.AsyncFile[str]):
    """`reply` must be set before it is read."""

    reply: Callable[[SessionMessage], Awaitable[None]]

    def __init__(self, stdin: Input) -> None:
        super().__init__(stdin.file)
        self._read = stdin.readline

    async def readline(self) -> str:
        while line := await self._read(MAX_LINE_BYTES + 1):
            if len(line) > MAX_LINE_BYTES and not line.endswith(b"\n"):
                await self._skip(line)
                continue
            try:
                check_message(line)
            except BadMessage as problem:
                request_id = request_id_in(line, line)
                # A blank line or a shell's stray output is nobody's request.
                if request_id is not None or not isinstance(problem, NotJson):
                    await self._refuse(problem, request_id)
                elif line.strip():
                    logger.warning("%s", problem)
            else:
                return line.decode("utf-8-sig")
        return ""

    async def _skip(self, start: bytes) -> None:
        """The rest of a line that is too long, which is never held."""
        problem = BadMessage(
            f"is larger than {MAX_LINE_BYTES // 2**20} MiB, so it was not read", limit_bytes=MAX_LINE_BYTES
        )
        if (request_id := request_id_in(start)) is not None:
            await self._refuse(problem, request_id)
        end = start
        while not end.endswith(b"\n") and (more := await self._read(MAX_LINE_BYTES)):
            end = end[-EDGE_BYTES:] + more
        if request_id is None:
            await self._refuse(problem, request_id_in(start, end))

    async def _refuse(self, problem: BadMessage, request_id: RequestId | None) -> None:
        logger.warning("%s", problem)
        await self.reply(SessionMessage(problem.answer(request_id)))
