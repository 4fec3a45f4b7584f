"""The tools on sale. The names of most fields are unpublished, so several spellings are read."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import anyio

from pairwarden.connections.link import Link
from pairwarden.connections.protocols.agentpmt.actions import ACTIONS, INVOKE, Message, signable
from pairwarden.connections.protocols.agentpmt.credits import credits_in, dollars
from pairwarden.connections.protocols.agentpmt.pages import Page, read_page, read_pages
from pairwarden.errors import PairwardenError
from pairwarden.http import path_segment
from pairwarden.text import amount_text, is_identifier, without_none

LISTING_SECONDS = 300.0
PRICE_SECONDS = 60.0


@dataclass(frozen=True)
class ToolAction:
    product_id: str
    tool_slug: str
    name: str
    slug: str
    description: str
    schema: Any
    credits: int | None

    @property
    def capability(self) -> str:
        return f"{self.tool_slug}/{self.slug}"

    @property
    def listed(self) -> dict[str, Any]:
        about = {"capability": self.capability, "description": self.description, "product_id": self.product_id}
        price = None
        if self.credits is not None:
            price = {"amount": amount_text(dollars(self.credits)), "currency": "USD", "credits": self.credits}
        return without_none(about | {"arguments": self.schema, "price": price})


@dataclass(frozen=True)
class ToolCall:
    capability: str  # TOOL/ACTION, whichever route it takes
    credits: int
    message: Message


class Catalogue:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._lock = anyio.Lock()
        self._pages: dict[str, list[ToolAction]] = {}  # by URL
        self._read_at: dict[str, float] = {}

    async def actions(self, max_age: float = LISTING_SECONDS) -> list[ToolAction]:
        """Those that are available."""
        async with self._lock:
            if not (self._pages and all(self._is_fresh(url, max_age) for url in self._pages)):
                pages = await read_pages(self._link)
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
            parameters = signable(arguments)
            action = await self._find(lambda actions: _by_name(actions, capability), max_age)
            path = f"/tools/{path_segment(action.tool_slug)}/actions/{path_segment(action.slug)}/invoke"
            message = Message(path, {"parameters": parameters}, parameters)
        credits = self._link.settings.assumed_credits if action.credits is None else action.credits
        if credits is None:
            raise PairwardenError(
                "UNSUPPORTED_PAYMENT",
                "The catalogue names no price for this tool, so the limits cannot be checked.",
                next_step="Choose a tool with a price, or ask the owner to set assumed_credits for this connection.",
            )
        return ToolCall(action.capability, credits, message)

    async def _find(self, choose: Callable[[list[ToolAction]], ToolAction], max_age: float) -> ToolAction:
        """Reads only the tool's own page again, unless the tool is new or has moved."""
        with suppress(PairwardenError):
            async with self._lock:
                action = choose(self._known)
                url = next(url for url, actions in self._pages.items() if action in actions)
                if not self._is_fresh(url, max_age):
                    self._note(await read_page(self._link, url))
                return choose(self._pages[url])
        return choose(await self.actions(0))

    @property
    def _known(self) -> list[ToolAction]:
        return [action for actions in self._pages.values() for action in actions]

    def _note(self, page: Page) -> None:
        self._pages[page.url] = [action for tool in page.tools for action in _actions_of(tool)]
        self._read_at[page.url] = page.read_at

    def _is_fresh(self, url: str, max_age: float) -> bool:
        return 0 <= self._link.context.clock() - self._read_at[url] < max_age


def _by_name(actions: list[ToolAction], capability: str) -> ToolAction:
    for action in actions:
        if capability in (action.capability, f"{action.tool_slug}/{action.name}"):
            return action
    raise _not_on_sale()


def _by_product(actions: list[ToolAction], product_id: str | None, name: object) -> ToolAction:
    of_tool = [action for action in actions if action.product_id == product_id]
    if not of_tool:
        raise _not_on_sale()
    for action in of_tool:
        if name in (action.name, action.slug) or (name is None and len(of_tool) == 1):
            return action
    raise PairwardenError(
        "INVALID_ARGUMENTS",
        "arguments.parameters.action must be one of details.actions.",
        details={"actions": [action.name for action in of_tool[:50]]},
    )


def _not_on_sale() -> PairwardenError:
    next_step = "Search for one with list_capabilities and a query."
    return PairwardenError("NOT_FOUND", "The service has no such capability available.", next_step=next_step)


def _actions_of(tool: dict[str, Any]) -> Iterator[ToolAction]:
    product_id, actions = tool.get("product_id"), tool.get("actions")
    tool_slug = _first(tool, "slug", "product_slug", "product_id")
    if tool.get("available") is False or not (is_identifier(product_id) and is_identifier(tool_slug)):
        return
    if isinstance(actions, dict):
        actions = [{"name": name, **action} for name, action in actions.items() if isinstance(action, dict)]
    for listed in actions if isinstance(actions, list) else ():
        action = listed if isinstance(listed, dict) else {"name": listed}
        name = _first(action, "name", "action", "slug")
        slug = _first(action, "slug", "action_slug") or str(name).replace("_", "-")
        if is_identifier(name) and is_identifier(slug) and action.get("available") is not False:
            texts = (tool.get("name"), action.get("description"), tool.get("description"))
            price = _first(action, "price_credits", "credits")
            yield ToolAction(
                product_id=str(product_id),
                tool_slug=tool_slug,
                name=name,
                slug=slug,
                description=". ".join(text for text in texts if isinstance(text, str) and text),
                schema=_first(action, "input_schema", "schema", "parameters"),
                credits=credits_in(tool.get("price_credits") if price is None else price),
            )


def _first(fields: dict[str, Any], *keys: str) -> Any:
    return next((fields[key] for key in keys if fields.get(key) is not None), None)
