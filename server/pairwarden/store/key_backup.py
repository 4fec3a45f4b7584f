"""Every key of an installation in one file, sealed under a passphrase of its own.

The file also holds the vault's data key. So on the store that it came from it reopens everything,
even what was sealed after it was made.
"""

import json
import secrets
from dataclasses import dataclass, field
from itertools import groupby

from pydantic import BaseModel, Field, ValidationError

from pairwarden.errors import PairwardenError, StoreUnavailable
from pairwarden.store import custody
from pairwarden.store.keys import KeyRecord, append_record, every_record, label
from pairwarden.store.transaction import Store, Transaction
from pairwarden.store.vault import DATA_KEY_PATTERN, Sealer, Vault

FORMAT = "pairwarden key backup 1"
MAX_BYTES = 32 * 1024 * 1024

_COST = {"n": 2**17, "r": 8, "p": 1}  # part of the format, so that a file cannot name its own


class SavedKey(BaseModel):
    agent: str
    purpose: str
    public_id: str
    secret: str | None = Field(repr=False, pattern="^([0-9a-f]{2})+$")  # None for a key that comes from the settings


class Backup(BaseModel):
    data_key: str = Field(repr=False, pattern=DATA_KEY_PATTERN)
    keys: list[SavedKey]  # oldest first within each purpose
    restrictions: str = ""  # the owner's, as TOML; backups of the first release have none


class _Envelope(BaseModel):
    format: str
    salt: str
    sealed: str


@dataclass
class Restored:
    reopened: bool = False
    added: list[SavedKey] = field(default_factory=list)


def encrypt(backup: Backup, passphrase: str) -> bytes:
    salt = secrets.token_bytes(16)
    sealed = Sealer(custody.stretch(passphrase, salt, _COST)).seal(FORMAT, backup.model_dump_json().encode())
    return json.dumps({"format": FORMAT, "salt": salt.hex(), "sealed": sealed.hex()}, indent=2).encode()


def decrypt(content: str, passphrase: str) -> Backup:
    try:
        envelope = _Envelope.model_validate_json(content)
        salt, sealed = bytes.fromhex(envelope.salt), bytes.fromhex(envelope.sealed)
    except (ValidationError, ValueError):
        raise _refusal("This is not a key backup, or not a whole one.", "Check the file.") from None
    if envelope.format != FORMAT:
        raise _refusal("This backup has a format that this version cannot read.", "Upgrade Pairwarden.")
    try:
        return Backup.model_validate_json(Sealer(custody.stretch(passphrase, salt, _COST)).unseal(FORMAT, sealed))
    except StoreUnavailable:
        raise _refusal("The passphrase does not open this backup, or the file is damaged.", "Try again.") from None
    except ValidationError:
        raise _refusal("This backup holds something that this version cannot read.", "Upgrade Pairwarden.") from None


async def restore(store: Store, vault: Vault, backup: Backup) -> Restored:
    """Adds what is missing and removes nothing. A key made since the backup stays the one in use."""
    restored = Restored(reopened=await _reopen_if_locked(vault, bytes.fromhex(backup.data_key)))
    sealer = await vault.open()

    def add_missing(tx: Transaction) -> list[SavedKey]:
        present, added = every_record(tx), []
        for (agent, purpose), group in groupby(backup.keys, lambda key: (key.agent, key.purpose)):
            here = [record for record in present if (record.agent, record.purpose) == (agent, purpose)]
            added += _merge(tx, sealer, here, list(group))
        return added

    restored.added = await store.write(add_missing)
    return restored


async def _reopen_if_locked(vault: Vault, data_key: bytes) -> bool:
    try:
        await vault.open()
    except PairwardenError as error:
        if error.code != "KEYS_LOCKED" or await vault.method() is None:
            raise
        if not await vault.is_opened_by(data_key):
            raise PairwardenError(
                "KEYS_LOCKED",
                f"{error.message} The backup is of another installation, and cannot open the keys here.",
                next_step="Restore it into a new folder with --home, and keep this one: its keys may hold money.",
            ) from None
        custody.set_damaged_key_file_aside(vault.installation.state_folder)
        await vault.reseal(data_key, vault.installation.settings, forget_old=False)
        return True
    return False


def _merge(tx: Transaction, sealer: Sealer, here: list[KeyRecord], saved: list[SavedKey]) -> list[SavedKey]:
    known = {record.public_id for record in here}
    usable = {record.public_id for record in here if record.sealed}
    missing = [key for key in saved if key.public_id not in (usable if key.secret else known)]
    for key in missing:
        sealed = sealer.seal(label(key.agent, key.public_id), bytes.fromhex(key.secret)) if key.secret else None
        append_record(tx, key.agent, key.purpose, key.public_id, "restored" if sealed else "settings", sealed)
    if missing and saved[-1].public_id in known and missing[-1].public_id != (used := here[-1]).public_id:
        append_record(tx, used.agent, used.purpose, used.public_id, used.origin, used.sealed)
    return missing


def _refusal(problem: str, fix: str) -> PairwardenError:
    return PairwardenError("INVALID_ARGUMENTS", f"{problem} Nothing was changed.", next_step=fix)
