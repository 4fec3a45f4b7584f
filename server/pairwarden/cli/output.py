"""Terminal output. Everything passes through here as plain text: no markup, no escapes, no secrets."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pairwarden.errors import PairwardenError
from pairwarden.redaction import scrub, scrub_json
from pairwarden.text import visible


def plain(value: object, style: str = "") -> Text:
    return Text(scrub(visible("" if value is None else str(value))), style=style)


def say(*parts: str | Text, style: str = "", error: bool = False) -> None:
    """One line, never wrapped, so that a command or an address in it can be copied."""
    line = Text.assemble(*(part if isinstance(part, Text) else plain(part) for part in parts), style=style)
    Console(stderr=error, highlight=False).print(line, soft_wrap=True)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in columns:
        table.add_column(column, overflow="fold")
    for row in rows:
        table.add_row(*(cell if isinstance(cell, Text) else plain(cell) for cell in row))
    Console(width=None if sys.stdout.isatty() else 240).print(table)


def print_json(value: Any) -> None:
    typer.echo(json.dumps(scrub_json(value), indent=2))


def print_error(error: PairwardenError) -> None:
    say(plain(f"{error.code}: ", "bold red"), error.message, error=True)
    say(error.next_step, error=True)


def confirm(question: str, yes: bool) -> None:
    if not yes:
        typer.confirm(visible(question), abort=True)
