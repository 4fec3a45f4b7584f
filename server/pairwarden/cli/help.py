"""`--help` as plain text. Typer's tables show a flag as `<bool>`, and cut long names short."""

import inspect
import re
import shutil
import textwrap
from collections.abc import Iterable
from functools import partial
from typing import Any

import typer
from typer.core import TyperArgument, TyperGroup

MAX_WIDTH = 110
MAX_NAME_WIDTH = 28

_VALUE_NAMES = {"int": "N", "integer": "N", "float": "NUMBER", "path": "PATH", "file": "FILE"}

Rows = list[tuple[str, str]]


def with_plain_help(command: Any) -> Any:
    """Gives a command, and every command under it, the help of this module."""
    command.format_help = partial(_format_help, command)
    for parameter in command.params:
        if isinstance(parameter, TyperArgument):
            parameter.metavar = (parameter.metavar or str(parameter.name).upper()).strip("[]")
    for below in getattr(command, "commands", {}).values():
        with_plain_help(below)
    return command


def _format_help(command: Any, context: Any, formatter: Any) -> None:
    shown = [parameter for parameter in command.get_params(context) if not parameter.hidden]
    arguments = [parameter for parameter in shown if isinstance(parameter, TyperArgument)]
    sections: dict[str, Rows] = {"Arguments": [(str(each.metavar), _purpose(each, context)) for each in arguments]}
    usage = [context.command_path, *map(_in_usage, arguments), "[OPTIONS]"]
    options = "Options"
    if isinstance(command, TyperGroup):
        default = command.commands.get(getattr(command, "default_command", ""))
        usage.insert(1, "[COMMAND]" if default or (command.invoke_without_command and context.parent) else "COMMAND")
        for name, below in command.commands.items():
            if not below.hidden:
                panel = getattr(below, "rich_help_panel", None)
                title = panel if isinstance(panel, str) else "Commands"
                sections.setdefault(title, []).append((name, _paragraphs(below.help)[0]))
        if default is not None:
            options = "Options, with no command"
            shown = [each for each in default.get_params(context) if not getattr(each, "hidden", False)]
    sections[options] = [
        (_spelling(each, context), _purpose(each, context)) for each in shown if not isinstance(each, TyperArgument)
    ]
    width = min(max(shutil.get_terminal_size().columns, 60), MAX_WIDTH)
    blocks = [f"{typer.style('Usage:', bold=True)} {' '.join(usage)}"]
    blocks += ["\n".join(_wrap(paragraph, width)) for paragraph in _paragraphs(command.help) if paragraph]
    for title, rows in sections.items():
        if any(purpose for _, purpose in rows):
            blocks.append("\n".join([typer.style(f"{title}:", bold=True), *_table(rows, width)]))
    formatter.write("\n\n".join(blocks))


def _in_usage(argument: Any) -> str:
    name = f"{argument.metavar}{'' if argument.nargs == 1 else '...'}"
    return name if argument.required else f"[{name}]"


def _spelling(option: Any, context: Any) -> str:
    names = ", ".join(sorted(option.opts, key=lambda name: name.startswith("--")))
    if option.secondary_opts:
        return f"{names} / {', '.join(option.secondary_opts)}"
    if option.is_flag:
        return names
    kind = _kind(option, context).partition(" ")[0].lower()
    return f"{names} {option.metavar or _VALUE_NAMES.get(kind) or option.opts[0].rpartition('-')[2].upper()}"


def _purpose(parameter: Any, context: Any) -> str:
    words = [parameter.help or ""]
    if "|" in (choices := _kind(parameter, context)) and choices != parameter.metavar:
        words.append(f"One of: {choices.replace('|', ', ')}.")
    default = parameter.show_default if isinstance(parameter.show_default, str) else parameter.default
    if parameter.show_default and default not in (None, "", (), []) and not isinstance(default, bool):
        words.append(f"Default: {default}.")
    if parameter.envvar:
        words.append(f"Or set {parameter.envvar}.")
    return " ".join(filter(None, words))


def _kind(parameter: Any, context: Any) -> str:
    """Typer's name for the value, such as `int` or `wallet|agent`."""
    named = re.search(r"[<\[]([^>\]]+)", (parameter.get_help_record(context) or ("",))[0])
    return named[1] if named else ""


def _paragraphs(text: str | None) -> list[str]:
    return [" ".join(paragraph.split()) for paragraph in inspect.cleandoc(text or "").split("\n\n")]


def _table(rows: Rows, width: int) -> Iterable[str]:
    margin = 4 + max((len(name) for name, _ in rows if len(name) <= MAX_NAME_WIDTH), default=MAX_NAME_WIDTH)
    for name, purpose in rows:
        lines = _wrap(purpose, width - margin)
        first = f"{' ' * (margin - 2 - len(name))}{lines.pop(0)}" if lines and len(name) <= MAX_NAME_WIDTH else ""
        yield f"  {typer.style(name, fg='cyan')}{first}"
        yield from (" " * margin + line for line in lines)


def _wrap(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
