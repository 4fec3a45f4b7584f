"""`pairwarden orders save`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pairwarden.cli.options import HomeOption, SandboxOption, run_as_owner
from pairwarden.cli.output import say
from pairwarden.errors import PairwardenError
from pairwarden.files import expand_user
from pairwarden.text import new_id

if TYPE_CHECKING:
    from pairwarden.results import Export
    from pairwarden.runtime import Runtime

_OUTPUT = "The file to write, a folder for it, or - for standard output. The default is the current folder."


def save(
    purchase_id: Annotated[str, typer.Argument(metavar="ID", help="The purchase's id, or the market's order id.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help=_OUTPUT, show_default=False)] = Path(),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Save a purchase's result to a file."""
    from pairwarden.owner.goods import export_result

    async def run(runtime: "Runtime") -> None:
        name, export = await export_result(runtime, purchase_id)
        if str(output) == "-":
            await _print(export)
            return
        path = _choose_path(expand_user(output), f"{name}.{export.extension}", force)
        await _write(export, path)
        say(f"Saved {export.size:,} bytes to {path}")

    run_as_owner(home, sandbox, run)


def _choose_path(output: Path, name: str, force: bool) -> Path:
    path = output / name if output.is_dir() else output
    if path.exists() and not (force and path.is_file()):
        next_step = "Name another file with --output, or add --force to replace an ordinary file."
        raise PairwardenError("INVALID_ARGUMENTS", f"{path} exists already.", next_step=next_step)
    return path


async def _write(export: "Export", path: Path) -> None:
    """All or nothing."""
    draft = path.with_name(f".{new_id('saving')}")
    try:
        with draft.open("xb") as file:
            async for data in export.content:
                file.write(data)
        draft.replace(path)
    except OSError as error:
        next_step = "Name a file in a folder that exists and has room, with --output."
        message = f"{path} cannot be written ({error.strerror})."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step=next_step) from None
    finally:
        with suppress(OSError):
            draft.unlink()


async def _print(export: "Export") -> None:
    if sys.stdout.isatty():  # a seller's bytes could steer the terminal
        message = "A result is not written to a terminal."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="Pipe it to a program, or name a file.")
    async for data in export.content:
        sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()
