"""Terminal output. Everything passes through here as plain text: no markup, no escapes, no secrets."""

import io
import json
import sys
import time
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any

import typer
from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from pairwarden.errors import PairwardenError
from pairwarden.owner.advice import for_the_owner
from pairwarden.redaction import scrub, scrub_json
from pairwarden.settings.installation import Installation
from pairwarden.text import visible

PIPED_WIDTH = 240

_UNITS = (("day", 86_400), ("h", 3600), ("min", 60))


def plain(value: object, style: str = "") -> Text:
    # Scrubbed on both sides, since taking out an invisible character can join the halves of a secret.
    return Text(scrub(visible(scrub("" if value is None else str(value)))), style=style)


def say(*parts: str | Text, style: str = "", error: bool = False) -> None:
    """One line, never wrapped, so that a command or an address in it can be copied."""
    _console(error).print(_line(parts, style), soft_wrap=True)


def explain(*parts: str | Text, style: str = "", error: bool = False) -> None:
    """Prose, which a terminal gets wrapped between words."""
    console = _console(error)
    console.print(_line(parts, style), soft_wrap=not console.file.isatty())


def heading(title: str) -> None:
    say()
    say(title, style="bold")


def suggest(installation: Installation, lead: str, command: str) -> None:
    """A `pairwarden ...` command on a line of its own, ready to paste."""
    explain(f"{lead}:")
    say("  ", plain(installation.spell(command).strip("`"), "cyan"))


def stacked(top: str | Text, *below: object) -> Text:
    """A table cell of several lines, with the lower ones dimmed."""
    return Text("\n").join([_cell(top), *(plain(line, "dim") for line in below if line)])


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]], whole: Sequence[str] = ()) -> None:
    """The columns named in `whole` are never broken, so that an id can be copied."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column in columns:
        table.add_column(column, overflow="fold", no_wrap=column in whole)
    for row in rows:
        table.add_row(*map(_cell, row))
    _print_block(table)


def print_facts(facts: Iterable[tuple[str, object]]) -> None:
    """Labels and values. A long value wraps inside its own column, so it cannot pose as another fact."""
    table = Table.grid(padding=(0, 2))
    table.add_column(style="dim", no_wrap=True)
    table.add_column(overflow="fold")
    for label, value in facts:
        if value is not None:
            table.add_row(plain(f"  {label}"), _cell(value))
    _print_block(table)


def lines(text: str) -> Text:
    """A value for `print_facts` whose line breaks are ours."""
    return Text("\n").join(map(plain, text.split("\n")))


def print_json(value: Any) -> None:
    typer.echo(json.dumps(scrub_json(value), indent=2))


def print_error(error: PairwardenError) -> None:
    explain(plain(f"{error.code}: ", "bold red"), error.message, error=True)
    if said := error.details.get("service_message"):
        explain(f'The service said: "{said}"', style="dim", error=True)
    (say if "`" in error.next_step else explain)(for_the_owner(error.next_step), error=True)


def agrees(question: str) -> bool:
    try:
        return typer.confirm(visible(question))
    except typer.Abort:
        say()
        if not sys.stdin.isatty():
            say("There is nobody to ask here. Add --yes to go on without a question.", error=True)
        return False


def confirm(question: str, yes: bool) -> None:
    if not (yes or agrees(question)):
        say("Nothing was changed.", error=True)
        raise typer.Exit(1)


def local_time(moment: float | str, *, seconds: bool = False) -> str:
    """With the date only where it is not today's. Text that is no time comes back as it is."""
    if (at := _unix_seconds(moment)) is None:
        return str(moment)
    then, today = (datetime.fromtimestamp(when, UTC).astimezone() for when in (at, time.time()))
    day = "" if then.date() == today.date() else "%d %b " if then.year == today.year else "%Y-%m-%d "
    return then.strftime(f"{day}%H:%M{':%S' if seconds else ''}")


def relative_time(moment: float | str) -> str:
    if (at := _unix_seconds(moment)) is None:
        return ""
    ahead = at - time.time()
    for unit, size in _UNITS:
        if abs(ahead) >= size * (1 if unit == "min" else 1.5):
            span = f"{round(abs(ahead) / size)} {'days' if unit == 'day' else unit}"
            return f"in {span}" if ahead > 0 else f"{span} ago"
    return "in under a minute" if ahead > 1 else "just now"


def when(moment: float | str) -> str:
    return f"{local_time(moment)} ({relative_time(moment)})"


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or f'{noun}s'}"


def _unix_seconds(moment: float | str) -> float | None:
    try:
        return datetime.fromisoformat(moment).timestamp() if isinstance(moment, str) else moment
    except (ValueError, OverflowError):
        return None


def _cell(value: object) -> Text:
    return value if isinstance(value, Text) else plain(value)


def _line(parts: Iterable[str | Text], style: str) -> Text:
    return Text.assemble(*map(_cell, parts), style=style)


def _console(error: bool = False) -> Console:
    stream = sys.stderr if error else sys.stdout
    if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
        stream.reconfigure(errors="backslashreplace")  # a seller's text need not fit this terminal's encoding
    return Console(stderr=error, highlight=False, width=None if stream.isatty() else PIPED_WIDTH)


def _print_block(block: RenderableType) -> None:
    console = _console()
    for segments in console.render_lines(block, pad=False):
        line = Text.assemble(*((segment.text, segment.style or "") for segment in segments))
        line.rstrip()
        console.print(line, soft_wrap=True)
