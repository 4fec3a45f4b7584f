"""Every command, in the words of its `--help`."""

from collections.abc import Iterator
from typing import Any

import typer
from typer.core import TyperArgument

from pairwarden.cli import help as plain_help
from pairwarden.cli.app import COMMANDS, build_app
from scripts.references.markdown import codes, described, paragraphs, table

# The page explains these once.
_SHARED = ("--home", "--sandbox", "--json")


def commands() -> Iterator[str]:
    for panel in dict.fromkeys(command.panel for command in COMMANDS.values()):
        yield f"## {panel}"
        for name, listed in COMMANDS.items():
            if listed.panel == panel:
                program = plain_help.with_plain_help(typer.main.get_command(build_app(name)))
                yield from _command(program.commands[name], f"pairwarden {name}")


def _command(command: Any, words: str) -> Iterator[str]:
    yield f"{'#' * (2 + words.count(' '))} `{words}`"
    yield from paragraphs(described(words, command.help))
    below = {name: each for name, each in getattr(command, "commands", {}).items() if not each.hidden}
    yield from _parameters(command, words)
    for name, each in below.items():
        yield from _command(each, f"{words} {name}")


def _parameters(command: Any, words: str) -> Iterator[str]:
    context, rows, shared = typer.Context(command), [], []
    for each in command.params:
        if each.hidden:
            continue
        if each.opts[0] in _SHARED:
            shared.append(each.opts[0])
            continue
        name = plain_help._in_usage(each) if isinstance(each, TyperArgument) else plain_help._spelling(each, context)
        rows.append((f"`{name}`", described(f"{name} of `{words}`", plain_help._purpose(each, context))))
    if rows:
        yield table(("Argument or option", "Meaning"), rows)
    if shared:
        yield f"It {'also ' if rows else ''}takes {codes(sorted(shared))}."
