"""The tools on sale. Where the service serves no catalogue, any tool can be called at the owner's assumed price."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import anyio

from pairwarden.connections.descriptions.schemas import SchemaReader, object_in
from pairwarden.connections.link import Link
from pairwarden.connections.protocols.agentpmt.actions import ACTIONS, INVOKE, Message
from pairwarden.connections.protocols.agentpmt.entries import ToolAction, actions_of
from pairwarden.connections.protocols.agentpmt.pages import NoCatalogue, Page, read_page, read_pages
from pairwarden.connections.protocols.agentpmt.session import api_url
from pairwarden.errors import PairwardenError
from pairwarden.text import is_identifier

LISTING_SECONDS = 300.0
PRICE_SECONDS = 60.0


@dataclass(frozen=True)
class ToolCall:
    capability: str  # TOOL/ACTION, whichever route it takes
    credits: int
    message: Message
    schema: Any

    def check(self) -> None:
        """Against the tool's schema, but for `action`, which the capability has settled."""
        from pairwarden.connections.descriptions.checking import check_arguments

        schema = SchemaReader(object_in(self.schema)).read(self.schema)
        schema["properties"] = {name: field for name, field in schema.get("properties", {}).items() if name != "action"}
        schema["required"] = [name for name in schema.get("required", ()) if name != "action"]
        parameters = self.message.body["parameters"]
        check_arguments({name: value for name, value in parameters.items() if name != "action"}, schema)


class Catalogue:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._lock = anyio.Lock()
        self._pages: dict[str, list[ToolAction]] = {}  # by URL
        self._read_at: dict[str, float] = {}
        self.is_served = True  # at the last look

    async def actions(self, max_age: float = LISTING_SECONDS) -> list[ToolAction]:
        """Those that are available."""
        async with self._lock:
            if not (self._pages and all(self._is_fresh(url, max_age) for url in self._pages)):
                try:
                    pages, self.is_served = await read_pages(self._link), True
                except NoCatalogue:
                    nothing = Page(api_url(self._link, "/tools"), [], {}, self._link.context.clock())
                    pages, self.is_served = [nothing], False
                self._pages.clear()
                self._read_at.clear()
                for page in pages:
                    self._note(page)
        return self._known

    async def tool_call(self, capability: str, arguments: dict[str, Any], max_age: float = PRICE_SECONDS) -> ToolCall:
        """By `invoke` in the action form, or by TOOL/ACTION in the path form."""
        if capability == INVOKE:
            message = ACTIONS[INVOKE].message(arguments)
            name = message.body["parameters"].get("action")
            action = await self._find(lambda actions: _by_product(actions, message.product, name), max_age)
        else:
            action = await self._find(lambda actions: _by_name(actions, capability), max_age)
            message = action.message(arguments)
        credits = self._link.settings.assumed_credits if action.credits is None else action.credits
        if credits is None:
            raise PairwardenError(
                "UNSUPPORTED_PAYMENT",
                "The catalogue names no price for this tool, so the limits cannot be checked.",
                next_step="Choose a tool with a price, or ask the owner to set assumed_credits for this connection.",
            )
        return ToolCall(action.capability, credits, message, action.schema)

    async def _find(self, choose: Callable[[list[ToolAction]], ToolAction], max_age: float) -> ToolAction:
        """Reads only the tool's own page again, unless the tool is new or has moved."""
        with suppress(PairwardenError):
            async with self._lock:
                product_id = choose(self._known).product_id
                for url, actions in self._pages.items():
                    if any(action.product_id == product_id for action in actions):
                        if not self._is_fresh(url, max_age):
                            self._note(await read_page(self._link, url))
                        if (found := choose(self._known)).product_id == product_id:
                            return found
        return choose(await self.actions(0))

    @property
    def _known(self) -> list[ToolAction]:
        return [action for actions in self._pages.values() for action in actions]

    def _note(self, page: Page) -> None:
        self._pages[page.url] = [action for tool in page.tools for action in actions_of(tool)]
        self._read_at[page.url] = page.read_at

    def _is_fresh(self, url: str, max_age: float) -> bool:
        return 0 <= self._link.context.clock() - self._read_at[url] < max_age


def _by_name(actions: list[ToolAction], capability: str) -> ToolAction:
    for action in actions:
        if capability in (action.capability, f"{action.tool}/{action.name}"):
            return action
    tool, _, name = capability.partition("/")
    if is_identifier(tool) and is_identifier(name):
        if whole := next((each for each in actions if each.tool == tool and each.name is None), None):
            return _named(whole, name)
        if not any(action.tool_slug or action.tool == tool for action in actions):  # slugs come from elsewhere then
            return _named(ToolAction(None, tool), name)
    raise _not_on_sale()


def _by_product(actions: list[ToolAction], product_id: str | None, name: object) -> ToolAction:
    listed = actions or [ToolAction(product_id, None)]
    if not (of_tool := [action for action in listed if action.product_id == product_id]):
        raise _not_on_sale()
    for action in of_tool:
        if action.name is None and is_identifier(name):
            return _named(action, str(name))
        if name in (action.name, action.slug) or (name is None and len(of_tool) == 1):
            return action
    raise PairwardenError(
        "INVALID_ARGUMENTS",
        "arguments.parameters.action must be one of details.actions.",
        details={"actions": [action.name for action in of_tool[:50]]},
    )


def _named(tool: ToolAction, name: str) -> ToolAction:
    return replace(tool, name=name, slug=name.replace("_", "-"))


def _not_on_sale() -> PairwardenError:
    next_step = "Search for one with list_capabilities and a query."
    return PairwardenError("NOT_FOUND", "The service has no such capability available.", next_step=next_step)
