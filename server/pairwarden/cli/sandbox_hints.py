"""For a command given without --sandbox by someone whose agent runs in the sandbox."""

import time
from collections.abc import Callable
from contextlib import aclosing
from typing import TYPE_CHECKING, TypeVar

from pairwarden.cli.output import explain, plain, say
from pairwarden.errors import PairwardenError
from pairwarden.settings.installation import Installation

if TYPE_CHECKING:
    from pairwarden.store.transaction import Transaction

T = TypeVar("T")


async def read_sandbox(installation: Installation, work: "Callable[[Transaction], T]") -> T | None:
    """None if this is the sandbox, or if there is none to read."""
    from pairwarden.store.sqlite import DATABASE_FILE, SqliteStore

    path = _sandbox_of(installation).state_folder / DATABASE_FILE
    try:
        if installation.sandbox or not path.exists():
            return None
        async with aclosing(SqliteStore(path, time.time)) as store:
            return await store.read(work)
    except (PairwardenError, OSError):
        return None


def point_to_sandbox(installation: Installation, fact: str, command: str) -> None:
    explain(f"{fact}:", style="yellow")
    say("  ", plain(_sandbox_of(installation).spell(command).strip("`"), "cyan"))


def _sandbox_of(installation: Installation) -> Installation:
    """Good for its paths and its commands, and not for its settings."""
    sandbox = Installation(installation.home, installation.environ, sandbox_defaults={})
    sandbox.in_terminal = installation.in_terminal
    return sandbox
