"""The event loop that every command runs on."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar, TypeVarTuple

import anyio

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


def run(main: Callable[[*Arguments], Awaitable[T]], *arguments: *Arguments) -> T:
    """Async psycopg refuses Windows' default loop. This one starts no subprocess there: use a thread for that."""
    return anyio.run(main, *arguments, backend_options={"loop_factory": asyncio.SelectorEventLoop})  # noqa: TID251
