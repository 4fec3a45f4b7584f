"""Text from the code, as Markdown."""

import inspect
import json
import re
from collections.abc import Iterable, Sequence

from pydantic_core import to_jsonable_python


def table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join("| " + " | ".join(prose(cell).replace("|", r"\|") for cell in line) + " |" for line in lines)


def prose(text: str) -> str:
    """On one line, with nothing outside backticks that would be read as emphasis or a tag."""
    return re.sub(r"(`[^`]*`)|([*<])", lambda found: found[1] or f"\\{found[2]}", " ".join(text.split()))


def paragraphs(text: str | None) -> list[str]:
    return [prose(paragraph) for paragraph in inspect.cleandoc(text or "").split("\n\n") if paragraph]


def codes(names: Iterable[object], between: str = ", ") -> str:
    return between.join(f"`{name}`" for name in names)


def literal(value: object) -> str:
    """Nothing for a value that is unset or empty."""
    return "" if value in (None, "", (), [], {}) else f"`{json.dumps(to_jsonable_python(value))}`"


def described(name: str, description: str | None) -> str:
    if not description:
        raise ValueError(f"{name} has no description. Give it one in the code, since the docs are made from that.")
    return description
