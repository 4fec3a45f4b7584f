"""Seals keys, tokens and signed payments at rest, with AES-256-GCM.

One random data key seals everything, and is itself stored sealed under the key in custody. Each
value is bound to a label that names its place, so a sealed value cannot be moved to another row.
"""

import hashlib
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import anyio
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from sqlalchemy import select

from pairwarden.errors import StoreUnavailable
from pairwarden.settings.installation import Installation
from pairwarden.settings.model import Settings
from pairwarden.store import audit, custody, database_file, key_values
from pairwarden.store.schema import keys
from pairwarden.store.transaction import Store, Transaction

DATA_KEY_PATTERN = "^[0-9a-f]{64}$"  # as backups hold it

_NONCE_BYTES = 12
_DATA_KEY = "data key"

T = TypeVar("T")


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
        self.installation = installation
        self._store = store
        self._opening = anyio.Lock()
        self._sealer: Sealer | None = None

    async def open(self) -> Sealer:
        """Makes the vault if there is none yet."""
        if self._sealer is None:
            async with self._opening:
                self._sealer = self._sealer or Sealer(await self.data_key())
        return self._sealer

    async def method(self) -> str | None:
        """`keychain`, `passphrase` or `file`; None while nothing is sealed."""
        seal = await self._store.read(stored_seal)
        return None if seal is None else str(seal["method"])

    async def data_key(self) -> bytes:
        settings, folder = self.installation.settings, self._store.folder
        # Before the seal is read, since another process may be making both right now.
        had_keys = folder is not None and (folder / database_file.KEYS_NOTE).exists()
        if (seal := await self._store.read(stored_seal)) is not None:
            data_key = await _blocking(unlock, seal, settings, self.installation.state_folder)
        elif await self._store.read(_has_lost_its_seal):
            raise lost_seal()
        elif had_keys:
            raise database_file.lost(f"The database in {folder} is not the one that was here: it has no keys.")
        elif not await self._replace_seal(None, data_key := secrets.token_bytes(32), settings):
            return await self.data_key()  # another process was first
        if folder is not None:
            database_file.note_keys(folder)
        return data_key

    async def is_opened_by(self, data_key: bytes) -> bool:
        """Whether this is the vault's own data key. It asks no keychain and needs no passphrase."""
        return is_data_key_of(await self._store.read(stored_seal), data_key)

    async def reseal(self, data_key: bytes, settings: Settings, *, forget_old: bool) -> None:
        """Puts the data key in the custody that `settings` choose. What it sealed stays as it is."""
        old = await self._store.read(stored_seal)
        if not await self._replace_seal(old, data_key, settings):
            raise StoreUnavailable("Another command has just changed the seal.", next_step="Run this one again.")
        self._sealer = None
        if forget_old and old is not None and not old["method"] == await self.method() == "file":
            await _blocking(custody.forget, old, self.installation.state_folder)

    async def _replace_seal(self, expected: custody.Custody | None, data_key: bytes, settings: Settings) -> bool:
        folder = self.installation.state_folder
        kept, key = await _blocking(custody.new_custody, settings, folder)
        seal = {**kept, "data_key": Sealer(key).seal(_DATA_KEY, data_key).hex(), "data_key_id": _key_id(data_key)}

        def swap(tx: Transaction) -> bool:
            if stored_seal(tx) != expected:
                return False
            key_values.put(tx, "seal", seal)
            if expected is not None:
                audit.record(tx, audit.EVERYONE, "keys.resealed", method=seal["method"])
            return True

        if not (swapped := await self._store.write(swap)) and kept["method"] == "keychain":
            await _blocking(custody.forget, kept, folder)  # a key file is shared with the winner, and stays
        return swapped


def unlock(seal: custody.Custody, settings: Settings, folder: Path) -> bytes:
    """The data key. It may block."""
    key = custody.fetch_key(seal, settings, folder)
    try:
        return Sealer(key).unseal(_DATA_KEY, bytes.fromhex(seal["data_key"]))
    except (StoreUnavailable, ValueError):
        what = custody.KEPT_IN[seal["method"]]
        raise custody.locked(f"The {what} is wrong for these keys.", f"supply the right {what}") from None


def lost_seal() -> StoreUnavailable:
    return StoreUnavailable(
        "The record of how the keys are sealed is gone. No new key was made.",
        next_step="The owner must restore the database from a backup, or the keys into a new folder.",
    )


def stored_seal(tx: Transaction) -> custody.Custody | None:
    seal: custody.Custody | None = key_values.get(tx, "seal")
    return seal


def _has_lost_its_seal(tx: Transaction) -> bool:
    """The seal is read after the keys, since another process may be making both right now."""
    sealed = select(keys.c.agent).where(keys.c.sealed.is_not(None)).limit(1)
    return tx.run(sealed).first() is not None and stored_seal(tx) is None


def is_data_key_of(seal: custody.Custody | None, data_key: bytes) -> bool:
    return seal is not None and seal.get("data_key_id") == _key_id(data_key)


def _key_id(data_key: bytes) -> str:
    return hashlib.sha256(b"pairwarden data key " + data_key).hexdigest()


async def _blocking(work: Callable[..., T], *arguments: Any) -> T:
    return await anyio.to_thread.run_sync(work, *arguments, abandon_on_cancel=True)
