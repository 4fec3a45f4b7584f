"""The tools on sale. The names of most fields are unpublished, so several spellings are read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pairwarden.connections.link import Link
from pairwarden.connections.protocols.agentpmt.actions import ACTIONS, INVOKE, Message, signable
from pairwarden.connections.protocols.agentpmt.credits import credits_in, dollars
from pairwarden.connections.protocols.agentpmt.session import api_url
from pairwarden.connections.replies import objects_in, refusal
from pairwarden.errors import PairwardenError
from pairwarden.http import path_segment
from pairwarden.text import amount_text, is_identifier, without_none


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
        self._actions: list[ToolAction] = []
        self._read_at = float("-inf")

    async def actions(self, max_age: float) -> list[ToolAction]:
        """Those that are available."""
        link = self._link
        if not 0 <= link.context.clock() - self._read_at < max_age:
            reply = await link.fetch(api_url(link, "/tools"))
            tools = reply.json.get("tools") if reply.ok and isinstance(reply.json, dict) else None
            if not isinstance(tools, list):
                raise refusal("WRONG_PROTOCOL", f"{link.name} serves no AgentPMT catalogue.")
            self._actions = [action for tool in objects_in(tools) for action in _actions_of(tool)]
            self._read_at = link.context.clock()
        return self._actions

    async def tool_call(self, capability: str, arguments: dict[str, Any], max_age: float) -> ToolCall:
        """By `invoke` in the action form, or by TOOL/ACTION in the path form."""
        if capability == INVOKE:
            message = ACTIONS[INVOKE].message(arguments)
            action = _by_product(await self.actions(max_age), message.product, message.body["parameters"].get("action"))
        else:
            parameters = signable(arguments)
            action = _by_name(await self.actions(max_age), capability)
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
