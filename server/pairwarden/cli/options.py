"""Options that many commands share, and the way from them to a running `Runtime`."""

import os
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from typer.core import TyperGroup

from pairwarden.cli import event_loop
from pairwarden.errors import PairwardenError
from pairwarden.settings.home import home_folder, named_home
from pairwarden.settings.installation import Installation

if TYPE_CHECKING:
    from pairwarden.runtime import Runtime

T = TypeVar("T")


def _refuse_unreadable_settings(given: typer.Context, home: Path | None) -> Path | None:
    """Before the command's imports, which take a second."""
    if not given.params.get("sandbox"):
        with in_terminal(find_installation(home, sandbox=False)) as installation:
            installation.database_url  # noqa: B018
    return home


def _refuse_wrong_settings(given: typer.Context, home: Path | None) -> Path | None:
    if not given.params.get("sandbox"):
        with in_terminal(find_installation(home, sandbox=False)) as installation:
            installation.settings  # noqa: B018
    return home


_home = partial(
    typer.Option, "--home", metavar="FOLDER", help="The folder for settings, keys and records. Or set PAIRWARDEN_HOME."
)
HomeOption = Annotated[Path | None, _home(callback=_refuse_unreadable_settings)]
SoundHomeOption = Annotated[Path | None, _home(callback=_refuse_wrong_settings)]  # for one that needs every setting
AnyHomeOption = Annotated[Path | None, _home()]  # for a command that must work whatever config.toml holds
SandboxOption = Annotated[bool, typer.Option("--sandbox", help="Use the sandbox and its play money.", is_eager=True)]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
YesOption = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")]
NeverAsksOption = Annotated[bool, typer.Option("--yes", "-y", hidden=True)]  # taken, so that a script need not know
AgentOption = Annotated[
    str, typer.Option("--agent", metavar="NAME", help="Which agent, in a fleet.", show_default=False)
]
AnyAgentOption = Annotated[str | None, typer.Option("--agent", metavar="NAME", help="Only this agent, in a fleet.")]
LimitOption = Annotated[int, typer.Option("--limit", "-n", min=1, max=10_000, help="How many to show.")]


class ListsByDefault(TyperGroup):
    """A group that runs `list` when no subcommand is named, and takes options on either side of one."""

    default_command = "list"

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        with_value = {
            name
            for option in self.commands[self.default_command].params
            if not getattr(option, "is_flag", False)
            for name in option.opts
        }
        for place, word in enumerate(args):
            if not word.startswith("-") and (place == 0 or args[place - 1] not in with_value):
                return super().parse_args(ctx, [word, *args[:place], *args[place + 1 :]])
        return super().parse_args(ctx, args if "--help" in args else [self.default_command, *args])


def find_installation(home: Path | None, sandbox: bool) -> Installation:
    folder = named_home(str(home), os.environ, Path(), "--home").absolute() if home else home_folder()
    if not sandbox:
        return Installation(folder)
    from pairwarden.cli.sandbox import sandbox_settings

    return Installation(folder, sandbox_defaults=sandbox_settings())


def build_runtime(installation: Installation) -> "Runtime":
    """Imports everything heavy, so a server calls it after the handshake and off the event loop."""
    from pairwarden.runtime import Runtime

    if not installation.sandbox:
        return Runtime(installation)
    from pairwarden.cli.sandbox import embedded_sandbox

    return Runtime(installation, transport=embedded_sandbox(installation))


@contextmanager
def in_terminal(installation: Installation) -> Iterator[Installation]:
    """The installation as an owner's command sees it. An error's commands come out ready to paste."""
    installation.in_terminal = True
    try:
        yield installation
    except PairwardenError as error:
        error.next_step = installation.spell(error.next_step)
        raise


def run_as_owner(home: Path | None, sandbox: bool, work: Callable[["Runtime"], Awaitable[T]]) -> T:
    return run_on(find_installation(home, sandbox), work)


def run_on(installation: Installation, work: Callable[["Runtime"], Awaitable[T]]) -> T:
    async def run() -> T:
        async with build_runtime(installation) as runtime:
            return await work(runtime)

    with in_terminal(installation):
        return event_loop.run(run)
