"""Seals keys, tokens and signed payments at rest, with AES-256-GCM.

One random data key seals everything, and is itself stored sealed under the key in custody. Each
value is bound to a label that names its place, so a sealed value cannot be moved to another row.
"""

import secrets
from typing import Any

import anyio
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from pairwarden.errors import StoreUnavailable
from pairwarden.settings.installation import Installation
from pairwarden.store import custody, facts
from pairwarden.store.transaction import Store, Transaction

_NONCE_BYTES = 12
_DATA_KEY = "data key"


class Sealer:
    def __init__(self, key: bytes) -> None:
        self._cipher = AESGCM(key)

    def seal(self, label: str, secret: bytes) -> bytes:
        nonce = secrets.token_bytes(_NONCE_BYTES)
        return nonce + self._cipher.encrypt(nonce, secret, label.encode())

    def unseal(self, label: str, sealed: bytes) -> bytes:
        try:
            return self._cipher.decrypt(sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:], label.encode())
        except (InvalidTag, ValueError):
            raise StoreUnavailable(f"The sealed {label} is damaged.") from None


class Vault:
    def __init__(self, store: Store, installation: Installation) -> None:
        self._store = store
        self._installation = installation
        self._opening = anyio.Lock()
        self._sealer: Sealer | None = None

    async def open(self) -> Sealer:
        if self._sealer is None:
            async with self._opening:
                self._sealer = self._sealer or Sealer(await self._data_key())
        return self._sealer

    async def _data_key(self) -> bytes:
        settings, folder = self._installation.settings, self._installation.state_folder
        seal = await self._store.read(lambda tx: facts.get(tx, "seal"))
        if seal is None:
            kept, key = await anyio.to_thread.run_sync(custody.new_custody, settings, folder, abandon_on_cancel=True)
            data_key = secrets.token_bytes(32)
            ours = {**kept, "data_key": Sealer(key).seal(_DATA_KEY, data_key).hex()}
            seal = await self._store.write(lambda tx: _keep_first(tx, ours))
            if seal is ours:
                return data_key
        key = await anyio.to_thread.run_sync(custody.fetch_key, seal, settings, folder, abandon_on_cancel=True)
        try:
            return Sealer(key).unseal(_DATA_KEY, bytes.fromhex(seal["data_key"]))
        except (StoreUnavailable, ValueError):
            what = {"file": "key file", "keychain": "keychain entry"}.get(seal["method"], "passphrase")
            raise custody.locked(f"The {what} is wrong for these keys.", f"supply the right {what}") from None


def _keep_first(tx: Transaction, seal: dict[str, Any]) -> Any:
    """Of two processes that start together on an empty store, the second takes the first one's seal."""
    if (existing := facts.get(tx, "seal")) is not None:
        return existing
    facts.put(tx, "seal", seal)
    return seal
