"""Serving one host over stdio. The handshake is answered first; everything heavy is loaded after it."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import anyio
from anyio.abc import TaskGroup, TaskStatus

from pairwarden.errors import PairwardenError
from pairwarden.settings.installation import Installation
from pairwarden.tools.server import Request, ToolServer
from pairwarden.transports.stdio.conversation import converse
from pairwarden.transports.stdio.departure import host_has_left
from pairwarden.transports.stdio.pipes import Input, Output

if TYPE_CHECKING:
    from pairwarden.agent import Agent
    from pairwarden.runtime import Runtime

WARM_UP_AT_THE_LATEST = 2.0
DRAIN_SECONDS = 61 * 60  # outlasts the longest call. The next server goes on with a job that is polled for longer

logger = logging.getLogger(__name__)


class _LazyRuntime:
    """Tried again at each call for as long as it cannot be built, so fixed settings need no restart."""

    def __init__(self, build: Callable[[], "Runtime"], tasks: TaskGroup) -> None:
        self._build = build
        self._tasks = tasks
        self._building = anyio.Lock()
        self._runtime: Runtime | None = None
        self._taking_work = anyio.CancelScope()

    async def agent(self, _: Request | None = None) -> "Agent":
        if self._runtime is None:
            async with self._building:
                if self._runtime is None:
                    runtime = await anyio.to_thread.run_sync(self._build, abandon_on_cancel=True)
                    with anyio.CancelScope(shield=True):
                        await self._tasks.start(self._keep_running, runtime)
                    self._runtime = runtime
        return await self._runtime.agent()

    async def drain(self, stdout: Output) -> None:
        """Takes no new work, and finishes what is paid for."""
        self._taking_work.cancel()
        if self._runtime is None:
            return
        purchases = (await self._runtime.agent()).purchases
        with anyio.move_on_after(DRAIN_SECONDS), suppress(PairwardenError):
            if left := await purchases.carry_on():
                logger.info("the host has left; finishing %s", ", ".join(left))
                stdout.let_go()
                await purchases.drain()

    async def _keep_running(self, runtime: "Runtime", *, task_status: TaskStatus[None]) -> None:
        async with runtime:
            task_status.started()
            with self._taking_work:
                await runtime.resume_purchases()
            await anyio.sleep_forever()


async def serve_stdio(installation: Installation, build_runtime: Callable[[Callable[[], bool]], "Runtime"]) -> None:
    """`build_runtime` is given a way to ask whether the host keeps this server between calls."""
    stdin, stdout = Input(), Output()
    has_left = host_has_left(stdin, stdout)
    async with anyio.create_task_group() as tasks:
        runtime: _LazyRuntime = _LazyRuntime(lambda: build_runtime(lambda: server.is_kept), tasks)
        server = ToolServer(installation, runtime.agent, client_is_owners_host=True)
        async with anyio.create_task_group() as serving:
            serving.start_soon(_warm_up, server, runtime)
            serving.start_soon(_cancel_once, has_left, serving.cancel_scope)
            await converse(server.mcp, stdin, stdout)
            serving.cancel_scope.cancel()
        await runtime.drain(stdout)
        tasks.cancel_scope.cancel()


async def _cancel_once(event: anyio.Event, scope: anyio.CancelScope) -> None:
    await event.wait()
    scope.cancel()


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
