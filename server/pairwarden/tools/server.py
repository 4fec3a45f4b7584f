"""The MCP server, apart from its transport."""

import itertools
import logging
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import anyio
from mcp import MCPError, types
from mcp.server.context import ServerRequestContext
from mcp.server.lowlevel import Server
from mcp.types.version import MODERN_PROTOCOL_VERSIONS

from pairwarden import __version__, current_call, current_purchase, launcher
from pairwarden.errors import Charged, Failure, PairwardenError, StoreUnavailable
from pairwarden.settings.installation import Installation
from pairwarden.settings.model import Settings
from pairwarden.settings.tools import LEAST_CALL_SECONDS, WAIT_SECONDS, call_seconds
from pairwarden.text import quoted
from pairwarden.tools import inventory, prompts, resources, results
from pairwarden.tools.attachments import attach, files_in
from pairwarden.tools.clients import Client, client_named
from pairwarden.tools.elicitation import ask_owner
from pairwarden.tools.patience import Patience
from pairwarden.tools.remote import RemoteView
from pairwarden.tools.tool import Call, Result, Tool

if TYPE_CHECKING:
    from pairwarden.agent import Agent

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
        self._patience: defaultdict[str, Patience] = defaultdict(Patience)  # by agent
        self._calls = 0
        self._has_listed_files = False
        self.listed = anyio.Event()
        self.is_kept = False  # a client that starts a server for each call makes that call before anything else
        self.mcp: Server[Any] = Server(
            "pairwarden",
            title="Pairwarden",
            version=__version__,
            instructions=prompts.INSTRUCTIONS,
            on_list_tools=self._list_tools,
            on_call_tool=self._call_tool,
            on_list_prompts=prompts.list_prompts,
            on_get_prompt=prompts.get_prompt,
            on_list_resources=self._list_resources,
            on_list_resource_templates=_list_templates,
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
        self.is_kept |= not self._calls
        settings = await self._settings(request)
        as_text = settings is not None and settings.tools.objects_as_text
        tools: list[types.Tool] = []
        for toolset in inventory.listed(has_connections=bool(settings and settings.connections)):
            tools += toolset.definitions_with_objects_as_text if as_text else toolset.definitions
        return types.ListToolsResult(tools=tools)

    async def _call_tool(
        self, request: Request, params: types.CallToolRequestParams
    ) -> types.CallToolResult | types.InputRequiredResult:
        tool, started, agent = self._find_tool(params.name), anyio.current_time(), None
        client, blocks = client_named(_host_name(request)), list[types.ContentBlock]()
        self.is_kept |= bool(self._calls)
        self._calls += 1
        try:
            with current_purchase.watching() as purchase:
                arguments = tool.read(params.arguments or {})
                agent = await self._load_agent(request)
                answer = await self._in_time(arguments, agent, request, params, client, started)
            if not isinstance(answer, dict):
                return answer
            if files_in(answer):
                blocks = await attach(agent.context, answer, client, is_local=not self._remote)
                await self._announce_file(request)
            body = self._success(tool, answer)
        except PairwardenError as error:  # kept past this block, it would keep the whole request in a cycle
            if purchase.id is not None:
                error.details.setdefault("purchase_id", purchase.id)
            body = self._failure(tool, error, purchase.charged(error))
        except anyio.get_cancelled_exc_class():
            if agent is not None:
                self._patience[agent.context.name].gave_up(anyio.current_time() - started, purchase.id)
            raise
        except Exception:
            logger.exception("%s crashed", tool.name)
            charged: Charged = "no" if tool.hints.read_only_hint else "unknown"
            body = self._failure(tool, PairwardenError("INTERNAL_ERROR"), charged)
        if agent is not None:
            with suppress(StoreUnavailable):
                body = await self._patience[agent.context.name].news(agent.context, purchase.id) | body
        if self._on_call:
            self._on_call(tool.name, None if body["ok"] else body["error"]["code"], anyio.current_time() - started)
        return results.for_client(body, blocks, client)

    async def _load_agent(self, request: Request) -> "Agent":
        with anyio.move_on_after(seconds := call_seconds(WAIT_SECONDS)):
            return await self._find_agent(request)
        raise current_purchase.get().timed_out(seconds)

    async def _in_time(
        self,
        tool: Tool,
        agent: "Agent",
        request: Request,
        params: types.CallToolRequestParams,
        client: Client,
        started: float,
    ) -> Result | types.InputRequiredResult:
        chosen = None
        with suppress(PairwardenError):  # the tool says what to fix, if it needs the settings
            chosen = agent.context.settings.tools.wait
        usual = WAIT_SECONDS if chosen is None else chosen
        wait = self._patience[agent.context.name].shorten(usual)
        ends_with_host = not (self._remote or launcher.IS_POSSIBLE)
        terms = current_call.Terms(started + wait, chosen is not None, client.page_bytes, ends_with_host)
        # A guess at the host's patience cuts off only work that goes on, and a slow start leaves time to do some.
        seconds = call_seconds(usual if tool.answer_kept_seconds is None else wait)
        deadline = max(started + seconds, anyio.current_time() + LEAST_CALL_SECONDS)
        with current_call.under(terms), anyio.CancelScope(deadline=deadline):
            return await self._run(tool, agent, request, params)
        raise current_purchase.get().timed_out(seconds) if tool.answer_kept_seconds is None else _still_working(seconds)

    async def _list_resources(
        self, request: Request, _: types.PaginatedRequestParams | None
    ) -> types.ListResourcesResult:
        self._has_listed_files = True
        with suppress(PairwardenError):  # some clients take an error for a broken server
            return types.ListResourcesResult(resources=await resources.list_files(await self._find_agent(request)))
        return types.ListResourcesResult(resources=[])

    async def _read_resource(
        self, request: Request, params: types.ReadResourceRequestParams
    ) -> types.ReadResourceResult:
        content = await resources.read_file(await self._find_agent(request), str(params.uri), request.protocol_version)
        return types.ReadResourceResult(contents=[content])

    async def _announce_file(self, request: Request) -> None:
        """To a client that has a list to renew. Only a session on stdio has a channel for it."""
        if self._has_listed_files and not self._remote and request.protocol_version not in MODERN_PROTOCOL_VERSIONS:
            await request.session.send_resource_list_changed()

    def _success(self, tool: type[Tool], answer: Result) -> Result:
        answer = self._remote.conceal_within(answer) if self._remote else answer
        return results.success(answer, self._installation, has_sellers_text=tool.relays)

    def _failure(self, tool: type[Tool], error: PairwardenError, charged: Charged) -> Result:
        logger.info("%s: %s: %s", tool.name, error.code, error.message)
        if self._remote:
            error = Failure.from_dict(self._remote.conceal(error.as_dict(charged))).as_error()
        return results.failure(error, charged, self._installation)

    def _find_tool(self, name: str) -> type[Tool]:
        if name in inventory.TOOLS:
            return inventory.TOOLS[name]
        raise MCPError(types.INVALID_PARAMS, f"Unknown tool: {quoted(name, 80)}")

    async def _run(
        self, tool: Tool, agent: "Agent", request: Request, params: types.CallToolRequestParams
    ) -> Result | types.InputRequiredResult:
        call = Call(agent, _host_name(request), _progress_reporter(request))
        try:
            return await _run_audited(tool, call)
        except PairwardenError as error:
            if error.code != "APPROVAL_REQUIRED":
                raise
            decided = await ask_owner(request, params, agent, error.details["approval_id"], trusted=not self._remote)
            if decided is False:
                raise
        return await _run_audited(tool, call) if decided is True else decided


async def _list_templates(_: Request, __: types.PaginatedRequestParams | None) -> types.ListResourceTemplatesResult:
    return types.ListResourceTemplatesResult(resource_templates=[resources.TEMPLATE])


def _host_name(request: Request) -> str | None:
    client = request.session.client_params
    return client.client_info.name if client else None


def _still_working(seconds: float) -> PairwardenError:
    return PairwardenError(
        "UPSTREAM_UNAVAILABLE",
        f"This did not finish within {seconds:.0f} seconds, and goes on. The market is slow.",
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
