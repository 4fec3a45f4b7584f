"""One tool of the catalogue. Only `product_id` is promised, so each shape that AgentPMT has published is read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pairwarden.connections.descriptions.schemas import object_in
from pairwarden.connections.protocols.agentpmt.actions import ACTIONS, INVOKE, Message, signable
from pairwarden.connections.protocols.agentpmt.credits import credits_in, dollars
from pairwarden.http import path_segment
from pairwarden.text import amount_text, is_identifier, without_none


@dataclass(frozen=True)
class ToolAction:
    product_id: str | None
    tool_slug: str | None
    name: str | None = None  # None where the catalogue names no action, and the caller may name any
    slug: str = INVOKE
    description: str = ""
    schema: Any = None
    credits: int | None = None
    is_parameter: bool = False  # the tool's schema has a field for the action

    @property
    def tool(self) -> str | None:
        return self.tool_slug or self.product_id

    @property
    def capability(self) -> str:
        return f"{self.tool}/{self.slug}"

    def listed(self, assumed_credits: int | None) -> dict[str, Any]:
        about = {"capability": self.capability, "description": self.description, "product_id": self.product_id}
        if (credits := assumed_credits if self.credits is None else self.credits) is not None:
            price = {"amount": amount_text(dollars(credits)), "currency": "USD", "credits": credits}
            return without_none(
                about | {"arguments": self.schema, "price": price, "price_is_estimate": self.credits is None or None}
            )
        return without_none(about | {"arguments": self.schema})

    def message(self, arguments: dict[str, Any]) -> Message:
        """By the newer route where both slugs are known, and else by the product's id."""
        by_slug = self.tool_slug is not None and self.name is not None
        names_action = self.name is not None and (self.is_parameter or not by_slug)
        parameters = signable(arguments | ({"action": self.name} if names_action else {}))
        if not by_slug:
            return ACTIONS[INVOKE].message({"product_id": self.product_id, "parameters": parameters})
        path = f"/tools/{path_segment(self.tool or '')}/actions/{path_segment(self.slug)}/invoke"
        return Message(path, {"parameters": parameters}, parameters)


def product_id_of(entry: dict[str, Any]) -> Any:
    return _first(_unwrapped(entry), "product_id", "productId", "id", "_id")


def actions_of(entry: dict[str, Any]) -> Iterator[ToolAction]:
    """Those that are available."""
    tool, product_id = _unwrapped(entry), product_id_of(entry)
    tool_slug = _first(tool, "slug", "product_slug")
    if tool.get("available") is False or not is_identifier(product_id):
        return
    tool_slug = tool_slug if is_identifier(tool_slug) else None
    schema, listed = _schema_in(tool), tool.get("actions")
    if isinstance(listed, dict):
        listed = [{"name": name, **action} for name, action in listed.items() if isinstance(action, dict)]
    choices = object_in(schema, "properties", "action").get("enum") if isinstance(schema, dict) else None
    actions = next((each for each in (listed, choices) if isinstance(each, list) and each), None)
    if actions is None:
        yield ToolAction(product_id, tool_slug, description=_described(tool, {}), schema=schema, credits=_price(tool))
    for each in actions or ():
        action = each if isinstance(each, dict) else {"name": each}
        name = _first(action, "name", "action", "slug")
        slug = _first(action, "slug", "action_slug") or str(name).replace("_", "-")
        if is_identifier(name) and is_identifier(slug) and action.get("available") is not False:
            own_schema, price = _schema_in(action), _price(action)
            is_parameter = own_schema is None and choices is not None
            yield ToolAction(
                product_id,
                tool_slug,
                name,
                slug,
                description=_described(tool, action),
                schema=_without_action(schema) if is_parameter else own_schema or schema,
                credits=_price(tool) if price is None else price,
                is_parameter=is_parameter,
            )


def _unwrapped(entry: dict[str, Any]) -> dict[str, Any]:
    """The account API puts a tool inside `function`."""
    return entry | object_in(entry, "function")


def _schema_in(fields: dict[str, Any]) -> Any:
    return _first(fields, "input_schema", "inputSchema", "schema", "parameters")


def _without_action(schema: dict[str, Any]) -> dict[str, Any]:
    """The capability's name says which action it is, and we fill the field in."""
    required = schema.get("required")
    return schema | {
        "properties": {name: field for name, field in schema["properties"].items() if name != "action"},
        "required": [name for name in required if name != "action"] if isinstance(required, list) else [],
    }


def _price(fields: dict[str, Any]) -> int | None:
    """A bare `price` is not read: it could be in dollars."""
    named = _first(fields, "price_credits", "credits")
    return credits_in(object_in(fields, "x-pricing").get("price_per_unit") if named is None else named)


def _described(tool: dict[str, Any], action: dict[str, Any]) -> str:
    texts = (tool.get("name"), action.get("description"), tool.get("description"))
    return ". ".join(text for text in texts if isinstance(text, str) and text)


def _first(fields: dict[str, Any], *keys: str) -> Any:
    return next((fields[key] for key in keys if fields.get(key) is not None), None)
