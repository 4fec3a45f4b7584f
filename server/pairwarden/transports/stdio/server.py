"""Serving one host over stdio. The handshake is answered first; everything heavy is loaded after it."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING

import anyio
from anyio.abc import TaskGroup, TaskStatus
from mcp.server.stdio import stdio_server

from pairwarden.errors import PairwardenError
from pairwarden.settings.installation import Installation
from pairwarden.tools.server import Request, ToolServer
from pairwarden.transports.stdio.lines import take_stdin

if TYPE_CHECKING:
    from pairwarden.agent import Agent
    from pairwarden.runtime import Runtime

WARM_UP_AT_THE_LATEST = 2.0

logger = logging.getLogger(__name__)


class _LazyRuntime:
    """Tried again at each call for as long as it cannot be built, so fixed settings need no restart."""

    def __init__(self, build: Callable[[], "Runtime"], tasks: TaskGroup) -> None:
        self._build = build
        self._tasks = tasks
        self._building = anyio.Lock()
        self._runtime: Runtime | None = None

    async def agent(self, _: Request | None = None) -> "Agent":
        if self._runtime is None:
            async with self._building:
                if self._runtime is None:
                    runtime = await anyio.to_thread.run_sync(self._build, abandon_on_cancel=True)
                    with anyio.CancelScope(shield=True):
                        await self._tasks.start(_keep_running, runtime)
                    self._runtime = runtime
        return await self._runtime.agent()


async def serve_stdio(installation: Installation, build_runtime: Callable[[], "Runtime"]) -> None:
    lines = take_stdin()
    async with stdio_server(lines) as (incoming, outgoing), anyio.create_task_group() as tasks:
        lines.reply = outgoing.send
        runtime = _LazyRuntime(build_runtime, tasks)
        server = ToolServer(installation, runtime.agent, client_is_owners_host=True)
        tasks.start_soon(_warm_up, server, runtime)
        await server.mcp.run(incoming, outgoing, server.mcp.create_initialization_options())
        tasks.cancel_scope.cancel()


async def _keep_running(runtime: "Runtime", *, task_status: TaskStatus[None]) -> None:
    async with runtime:
        task_status.started()
        await runtime.resume_purchases()


async def _warm_up(server: ToolServer, runtime: _LazyRuntime) -> None:
    with anyio.move_on_after(WARM_UP_AT_THE_LATEST):
        await server.listed.wait()
    await anyio.sleep(0.02)  # lets the list reach the host before the imports take the interpreter
    try:
        await runtime.agent()
    except PairwardenError as error:
        logger.warning("not ready: %s", error)
    except Exception:
        logger.exception("the warm-up failed")
