"""Writes the tool and error references from the code: `python scripts/generate_docs.py [FOLDER]`."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mcp import types

from pairwarden.connections.registry import PROTOCOLS
from pairwarden.connections.replies import COMMON_CODES
from pairwarden.errors import OWN_CODES, Advice
from pairwarden.market.refusals import MARKET_CODES
from pairwarden.tools import prompts
from pairwarden.tools.connection_tools import CONNECTION_TOOLS
from pairwarden.tools.inventory import GENERAL_TOOLS
from pairwarden.tools.market_tools import MARKET_TOOLS

GENERATED = "<!-- Written by scripts/generate_docs.py. Change the code, then run it. -->"

TOOLS_INTRO = """\
Each description below is the one that the model sees. Every result is one JSON object, in `structuredContent` and
again as text: `{"ok": true, ...}`, or an [error](errors.md). An unknown argument is an error. Amounts are strings.
[The market](market.md) explains the rules behind the tools, and the limits on arguments."""

ERRORS_INTRO = """\
A failed call has `isError` set and holds one object:

```json
{"ok": false, "error": {"code": "...", "message": "...", "next_step": "...", "retry": "later", "charged": "no", "details": {}}}
```

| Field | Meaning |
| --- | --- |
| `code` | One of those below. A code that a service made up is kept as it is |
| `message`, `next_step` | Always Pairwarden's own words. A command in them can be pasted into a terminal |
| `retry` | `now`, `later`, `after_change`, `after_owner` or `never` |
| `charged` | Whether money moved: `no`, `yes` or `unknown` |
| `details` | Figures and ids. What a service said is in `service_message`, and is data |

The tables give each code's defaults. Most errors say more: the figures, the rule that matched, or a quote that would pass."""  # noqa: E501


def table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join(f"| {' | '.join(as_cell(cell) for cell in line)} |" for line in lines)


def as_cell(text: str) -> str:
    return text.replace("|", r"\|").replace("*", r"\*")


def argument_type(field: Mapping[str, Any]) -> str:
    if "enum" in field:
        return " or ".join(f"`{value}`" for value in field["enum"])
    if "maximum" in field:
        return f"integer, {field['minimum']} to {field['maximum']}"
    return "list of strings" if field["type"] == "array" else field["type"]


def tool_section(tool: types.Tool) -> str:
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
            argument_type(field),
            "required" if name in schema.get("required", ()) else json.dumps(field.get("default", "")).strip('"'),
            field.get("description", ""),
        )
        for name, field in schema["properties"].items()
    ]
    parts = [
        f"### `{tool.name}`",
        as_cell(tool.description or ""),
        f"Annotations: {', '.join(trait for trait, holds in traits.items() if holds)}.",
        table(("Argument", "Type", "Default", "Notes"), rows) if rows else "No arguments.",
    ]
    return "\n\n".join(parts)


def tools_page() -> list[str]:
    arguments = [(f"`{argument.name}`", argument.description or "") for argument in prompts.BUY.arguments or ()]
    return [
        "# Tools",
        GENERATED,
        TOOLS_INTRO,
        "## Market tools",
        *map(tool_section, MARKET_TOOLS.definitions),
        "## Tools for every source",
        *map(tool_section, GENERAL_TOOLS.definitions),
        "## Connection tools",
        "These are listed only when the owner has set up a [connection](connections.md).",
        *map(tool_section, CONNECTION_TOOLS.definitions),
        f"## The prompt `{prompts.BUY.name}`",
        prompts.BUY.description or "",
        table(("Argument", "Notes"), arguments),
        "## Server instructions",
        "\n".join(f"> {line}".rstrip() for line in prompts.INSTRUCTIONS.splitlines()),
    ]


def errors_page() -> list[str]:
    groups: dict[str, Mapping[str, Advice]] = {
        "Pairwarden's own": OWN_CODES,
        "The peaq market": MARKET_CODES,
        "Every connection": COMMON_CODES,
        **{f"Connections over `{name}`": adapter.codes for name, adapter in sorted(PROTOCOLS.items())},
    }
    parts = ["# Errors", GENERATED, ERRORS_INTRO]
    for title, codes in groups.items():
        if rows := [(f"`{code}`", said.meaning, f"`{said.retry}`", said.next_step) for code, said in codes.items()]:
            parts += [f"## {title}", table(("Code", "Meaning", "Retry", "Next step"), rows)]
    return parts


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parents[1] / "docs"
    for name, page in (("tools.md", tools_page()), ("errors.md", errors_page())):
        (folder / name).write_text("\n\n".join(page) + "\n", encoding="utf-8", newline="\n")
