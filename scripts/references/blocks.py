"""A page asks for a block with a pair of markers. Whatever stands between them is replaced."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

from scripts.references import commands, errors, limits, purchases, sandbox, settings, tools

DOCS = Path(__file__).resolve().parents[2] / "docs"

BLOCKS: dict[str, Callable[[], Iterable[str]]] = {
    "tools": tools.tools,
    "clients": tools.clients,
    "errors": errors.codes,
    "commands": commands.commands,
    "settings": settings.tables,
    "limits": limits.tables,
    "chains": settings.chains,
    "diagram": purchases.diagram,
    "payment diagram": purchases.payment_diagram,
    "stages": purchases.stages,
    "sandbox services": sandbox.market_services,
    "sandbox connections": sandbox.connections,
    "sandbox controls": sandbox.controls,
    "sandbox knobs": sandbox.knobs,
}

MARKED = re.compile(r"^(<!-- scripts.generate_docs: ([a-z ]+) -->\n).*?^(<!-- end -->)$", re.MULTILINE | re.DOTALL)


def refreshed(page: str) -> str:
    return MARKED.sub(lambda marked: "\n".join([marked[1], "\n\n".join(BLOCKS[marked[2]]()), "", marked[3]]), page)
