"""How a server knows that a console is running, so that its links can lead there."""

from contextlib import suppress
from typing import Any

import anyio

from pairwarden.errors import PairwardenError
from pairwarden.store import key_values
from pairwarden.store.transaction import Store, Transaction

RENEW_SECONDS = 10.0
_LOCAL, _PUBLIC = "local_console", "public_console"


def is_public(tx: Transaction) -> bool:
    return _port(tx, _PUBLIC) is not None


def local_port(tx: Transaction) -> int | None:
    return _port(tx, _LOCAL)


async def announce(store: Store, port: int, *, public: bool) -> None:
    """Until cancelled. After a crash it lapses by itself."""
    name = _PUBLIC if public else _LOCAL
    try:
        while True:
            with suppress(PairwardenError):
                await store.cache(lambda tx: key_values.put(tx, name, {"port": port, "at": tx.now}))
            await anyio.sleep(RENEW_SECONDS)
    finally:
        with anyio.move_on_after(1, shield=True), suppress(PairwardenError):
            await store.cache(lambda tx: key_values.drop(tx, name))


def _port(tx: Transaction, name: str) -> int | None:
    seen: dict[str, Any] | None = key_values.get(tx, name)
    return seen["port"] if seen and abs(tx.now - seen["at"]) < 3 * RENEW_SECONDS else None
