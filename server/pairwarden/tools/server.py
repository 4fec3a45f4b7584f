"""The MCP server, apart from its transport."""

import itertools
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import anyio
from mcp import MCPError, types
from mcp.server.context import ServerRequestContext
from mcp.server.lowlevel import Server

from pairwarden import __version__, current_purchase
from pairwarden.errors import Charged, Failure, PairwardenError, StoreUnavailable
from pairwarden.settings.installation import Installation
from pairwarden.settings.model import Settings
from pairwarden.text import quoted
from pairwarden.tools import inventory, prompts, resources, results
from pairwarden.tools.elicitation import ask_owner
from pairwarden.tools.remote import RemoteView
from pairwarden.tools.tool import Call, Result, Tool

if TYPE_CHECKING:
    from pairwarden.agent import Agent

CALL_SECONDS = 43.0  # hosts give up at about 60

Request = ServerRequestContext[Any]
FindAgent = Callable[[Request], Awaitable["Agent"]]
OnCall = Callable[[str, str | None, float], None]  # the tool, its error code if any, and the seconds that it took

logger = logging.getLogger(__name__)


class ToolServer:
    def __init__(
        self,
        installation: Installation,
        find_agent: FindAgent,
        *,
        client_is_owners_host: bool,
        on_call: OnCall | None = None,
    ) -> None:
        """Only the owner's host can approve in its own prompt, and is shown the server's paths."""
        self._remote = None if client_is_owners_host else RemoteView(installation.home)
        self._installation = self._remote or installation
        self._find_agent = find_agent
        self._on_call = on_call
        self.listed = anyio.Event()
        self.mcp: Server[Any] = Server(
            "pairwarden",
            title="Pairwarden",
            version=__version__,
            instructions=prompts.INSTRUCTIONS,
            on_list_tools=self._list_tools,
            on_call_tool=self._call_tool,
            on_list_prompts=prompts.list_prompts,
            on_get_prompt=prompts.get_prompt,
            on_list_resources=_list_no_resources,
            on_read_resource=self._read_resource,
            # No argument travels in a header. Untold, the SDK would list every tool before each call to find out.
            get_tool_input_schema=lambda _: None,
        )

    async def _settings(self, request: Request) -> Settings | None:
        try:
            # On stdio the list must not wait for the agent, which is slow to load.
            source = (await self._find_agent(request)).context if self._remote else self._installation
            return source.settings
        except PairwardenError:
            return None  # every tool says what to fix

    async def _list_tools(self, request: Request, _: types.PaginatedRequestParams | None) -> types.ListToolsResult:
        self.listed.set()
        settings = await self._settings(request)
        as_text = settings is not None and settings.tools.objects_as_text
        tools: list[types.Tool] = []
        for toolset in inventory.listed(has_connections=bool(settings and settings.connections)):
            tools += toolset.definitions_with_objects_as_text if as_text else toolset.definitions
        return types.ListToolsResult(tools=tools)

    async def _call_tool(
        self, request: Request, params: types.CallToolRequestParams
    ) -> types.CallToolResult | types.InputRequiredResult:
        tool, started = self._find_tool(params.name), anyio.current_time()
        try:
            with current_purchase.watching() as purchase, anyio.move_on_after(CALL_SECONDS):
                answer = await self._run(tool.read(params.arguments or {}), request, params)
                return self._success(tool, answer, started) if isinstance(answer, dict) else answer
            raise purchase.timed_out(CALL_SECONDS) if tool.answer_kept_seconds is None else _still_working()
        except PairwardenError as error:  # kept past this block, it would keep the whole request in a cycle
            if purchase.seen is not None:
                error.details.setdefault("purchase_id", purchase.seen[0])
            return self._failure(tool, error, purchase.charged(error), started)
        except Exception:
            logger.exception("%s crashed", tool.name)
            charged: Charged = "no" if tool.hints.read_only_hint else "unknown"
            return self._failure(tool, PairwardenError("INTERNAL_ERROR"), charged, started)

    async def _read_resource(
        self, request: Request, params: types.ReadResourceRequestParams
    ) -> types.ReadResourceResult:
        return await resources.read_file(await self._find_agent(request), str(params.uri))

    def _success(self, tool: type[Tool], answer: Result, started: float) -> types.CallToolResult:
        result = results.success(self._remote.conceal_within(answer) if self._remote else answer, self._installation)
        if self._on_call:
            self._on_call(tool.name, None, anyio.current_time() - started)
        return result

    def _failure(
        self, tool: type[Tool], error: PairwardenError, charged: Charged, started: float
    ) -> types.CallToolResult:
        logger.info("%s: %s: %s", tool.name, error.code, error.message)
        if self._on_call:
            self._on_call(tool.name, error.code, anyio.current_time() - started)
        if self._remote:
            error = Failure.from_dict(self._remote.conceal(error.as_dict(charged))).as_error()
        return results.failure(error, charged, self._installation)

    def _find_tool(self, name: str) -> type[Tool]:
        if name in inventory.TOOLS:
            return inventory.TOOLS[name]
        raise MCPError(types.INVALID_PARAMS, f"Unknown tool: {quoted(name, 80)}")

    async def _run(
        self, tool: Tool, request: Request, params: types.CallToolRequestParams
    ) -> Result | types.InputRequiredResult:
        agent, client = await self._find_agent(request), request.session.client_params
        call = Call(agent, client.client_info.name if client else None, _progress_reporter(request))
        try:
            return await _run_audited(tool, call)
        except PairwardenError as error:
            if error.code != "APPROVAL_REQUIRED":
                raise
            decided = await ask_owner(request, params, agent, error.details["approval_id"], trusted=not self._remote)
            if decided is False:
                raise
        return await _run_audited(tool, call) if decided is True else decided


async def _list_no_resources(_: Request, __: types.PaginatedRequestParams | None) -> types.ListResourcesResult:
    """Some clients ask whatever the capabilities say, and take an error for a broken server."""
    return types.ListResourcesResult(resources=[])


def _still_working() -> PairwardenError:
    return PairwardenError(
        "UPSTREAM_UNAVAILABLE",
        f"This did not finish within {CALL_SECONDS:g} seconds, and goes on. The market is slow.",
        next_step="Make the same call again now. It waits for the same answer.",
        retry="now",
    )


async def _run_audited(tool: Tool, call: Call) -> Result:
    try:
        if (seconds := tool.answer_kept_seconds) is None:
            return await tool.run(call)
        if not tool.hints.read_only_hint:
            call.agent.slow_calls.forget_all_but(repr(tool))  # this call may make their answers untrue
        return await call.agent.slow_calls.run(repr(tool), lambda: tool.run(call), keep_seconds=seconds)
    except StoreUnavailable:
        raise
    except PairwardenError as error:
        subject = error.details.get("purchase_id") or error.details.get("approval_id") or ""
        with suppress(StoreUnavailable):
            await call.agent.context.audit("refusal", subject, tool=tool.name, code=error.code, message=error.message)
        raise


def _progress_reporter(request: Request) -> Callable[[str], Awaitable[None]]:
    """The SDK sends nothing to a caller that did not ask for progress."""
    count = itertools.count(1)
    return lambda step: request.session.report_progress(next(count), message=step)
