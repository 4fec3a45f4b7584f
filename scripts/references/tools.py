"""The tools, the prompt and the instructions, as the model sees them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from mcp import types

from pairwarden.tools import prompts
from pairwarden.tools.arguments import HOST_FIELDS
from pairwarden.tools.clients import CLIENTS, UNKNOWN, Client
from pairwarden.tools.connection_tools import CONNECTION_TOOLS
from pairwarden.tools.inventory import GENERAL_TOOLS
from pairwarden.tools.market_tools import MARKET_TOOLS
from scripts.references.markdown import codes, literal, prose, table


def tools() -> Iterator[str]:
    yield f"These fields, which some hosts add to every call, are ignored: {codes(sorted(HOST_FIELDS))}."
    for title, toolset in (
        ("Tools for every source", GENERAL_TOOLS),
        ("Market tools", MARKET_TOOLS),
        ("Connection tools", CONNECTION_TOOLS),
    ):
        yield f"## {title}"
        for tool in toolset.definitions:
            yield from _tool(tool)
    yield f"## The prompt `{prompts.BUY.name}`"
    yield prose(prompts.BUY.description or "")
    yield table(("Argument", "Notes"), [(f"`{a.name}`", a.description or "") for a in prompts.BUY.arguments or ()])
    yield "## Server instructions"
    yield "\n".join(f"> {line}".rstrip() for line in prompts.INSTRUCTIONS.splitlines())


def clients() -> Iterator[str]:
    def row(name: str, client: Client) -> tuple[str, ...]:
        left_out = {"Beside an image": client.structured_images, "On an error": client.structured_errors}
        return (
            name,
            "any" if math.isinf(client.page_bytes) else f"{client.page_bytes:,}",
            ", ".join(when for when, is_sent in left_out.items() if not is_sent) or "Never",
            f"{client.embedded_bytes:,} bytes" if client.embedded_bytes else "No",
        )

    rows = [*(row(f"`{name}`", client) for name, client in CLIENTS.items()), row("Any other", UNKNOWN)]
    yield table(
        ("Client", "Bytes of a page, as JSON", "`structuredContent` is left out", "A PDF is embedded, up to"), rows
    )


def _tool(tool: types.Tool) -> Iterator[str]:
    hints, schema = tool.annotations or types.ToolAnnotations(), tool.input_schema
    traits = {
        "read-only": hints.read_only_hint,
        "destructive": hints.destructive_hint,
        "idempotent": hints.idempotent_hint,
        "uses the network": hints.open_world_hint,
    }
    rows = [
        (
            f"`{name}`",
            _type(field),
            "required" if name in schema.get("required", ()) else literal(field.get("default")),
            field.get("description", ""),
        )
        for name, field in schema["properties"].items()
    ]
    yield f"### `{tool.name}`"
    yield prose(tool.description or "")
    yield f"Annotations: {', '.join(trait for trait, holds in traits.items() if holds) or 'none'}."
    yield table(("Argument", "Type", "Default", "Notes"), rows) if rows else "No arguments."


def _type(field: Mapping[str, Any]) -> str:
    if "enum" in field:
        return codes(field["enum"], " or ")
    if "maximum" in field:
        return f"integer, {field['minimum']} to {field['maximum']}"
    kind = field["type"] if isinstance(field["type"], str) else field["type"][0]
    return "list of strings" if kind == "array" else kind
