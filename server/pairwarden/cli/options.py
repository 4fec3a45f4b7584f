"""Options that many commands share, and the way from them to a running `Runtime`."""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import anyio
import typer

from pairwarden.errors import PairwardenError
from pairwarden.settings.installation import Installation, home_folder

if TYPE_CHECKING:
    from pairwarden.runtime import Runtime

T = TypeVar("T")

HomeOption = Annotated[
    Path | None,
    typer.Option("--home", help="Folder for settings and state, in place of PAIRWARDEN_HOME.", show_default=False),
]
SandboxOption = Annotated[bool, typer.Option("--sandbox", help="Use the sandbox and its play money.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
YesOption = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")]
AgentOption = Annotated[str, typer.Option("--agent", help="Which agent, in a fleet.")]


def find_installation(home: Path | None, sandbox: bool) -> Installation:
    folder = home.expanduser().absolute() if home else home_folder()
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


def run_as_owner(home: Path | None, sandbox: bool, work: Callable[["Runtime"], Awaitable[T]]) -> T:
    installation = find_installation(home, sandbox)

    async def run() -> T:
        async with build_runtime(installation) as runtime:
            return await work(runtime)

    try:
        return anyio.run(run)
    except PairwardenError as error:
        error.next_step = installation.spell(error.next_step)
        raise
