"""Runs work as the owner on an installation that the command has already found."""

from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, TypeVar

import anyio

from pairwarden.cli.options import build_runtime
from pairwarden.errors import PairwardenError
from pairwarden.settings.installation import Installation

if TYPE_CHECKING:
    from pairwarden.runtime import Runtime

T = TypeVar("T")


def run_on(installation: Installation, work: Callable[["Runtime"], Awaitable[T]]) -> T:
    installation.in_terminal = True

    async def run() -> T:
        async with build_runtime(installation) as runtime:
            return await work(runtime)

    try:
        return anyio.run(run)
    except PairwardenError as error:
        error.next_step = installation.spell(error.next_step)
        raise
