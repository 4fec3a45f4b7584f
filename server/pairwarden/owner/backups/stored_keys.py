"""The keys, for saving them. That needs only their table and their seal, so no other damage can prevent it."""

import time
from contextlib import aclosing, suppress
from dataclasses import dataclass
from typing import Any

from sqlalchemy.exc import DBAPIError

from pairwarden.errors import PairwardenError, StoreUnavailable
from pairwarden.runtime import open_store
from pairwarden.settings.home import DATABASE_FILE
from pairwarden.settings.installation import Installation
from pairwarden.store import audit, salvage, vault
from pairwarden.store.custody import Custody
from pairwarden.store.key_backup import Backup, SavedKey
from pairwarden.store.keys import KeyRecord, StoredKey, every_record, label, open_key, require_sealed


@dataclass(frozen=True)
class StoredKeys:
    installation: Installation
    seal: Custody | None
    records: list[KeyRecord]  # oldest first within each agent and purpose

    def of(self, agent: str) -> list[KeyRecord]:
        """Newest first within each purpose."""
        ours = (record for record in self.records if record.agent == agent)
        return sorted(ours, key=lambda record: (record.purpose, -record.generation))

    def find(self, agent: str, public_id: str) -> tuple[str, StoredKey]:
        """The purpose and the key, in use or retired, that has this address or thumbprint."""
        if not (found := [each for each in self.of(agent) if each.public_id.lower() == public_id.strip().lower()]):
            raise PairwardenError("NOT_FOUND", "No key has that address.", next_step="See `pairwarden keys`.")
        record = max(found, key=lambda record: (record.sealed is not None, record.purpose == "wallet"))
        return record.purpose, open_key(record, require_sealed(record), vault.Sealer(self.data_key()))

    def data_key(self) -> bytes:
        """It may block."""
        if not self.records:
            raise PairwardenError("NOT_FOUND", "There are no keys yet.", next_step="Run `pairwarden init`.")
        if self.seal is None:
            raise vault.lost_seal()
        try:
            settings = self.installation.settings_of_table("keys")
        except PairwardenError:
            if self.seal["method"] == "passphrase" and not _has_passphrase(self.installation):
                raise
            settings = self.installation.settings_of_table("keys", {})
        return vault.unlock(self.seal, settings, self.installation.state_folder)

    def unsealed(self) -> tuple[Backup, list[str]]:
        """Also the addresses whose sealed key is damaged, which are left out."""
        data_key, saved, damaged = self.data_key(), [], []
        for each in self.records:
            try:
                secret = each.sealed and vault.Sealer(data_key).unseal(label(each.agent, each.public_id), each.sealed)
            except StoreUnavailable:
                damaged.append(each.public_id)
                secret = None
            about = {"agent": each.agent, "purpose": each.purpose, "public_id": each.public_id}
            saved.append(SavedKey(**about, secret=secret.hex() if secret else None))
        whole = {key.public_id for key in saved if key.secret}
        return Backup(data_key=data_key.hex(), keys=saved), sorted(set(damaged) - whole)


async def read_stored_keys(installation: Installation) -> StoredKeys:
    if not is_on_postgres(installation):
        return StoredKeys(installation, *salvage.read_keys(installation.state_folder / DATABASE_FILE))
    async with aclosing(open_store(installation, time.time)) as store:
        records, seal = await store.read(lambda tx: (every_record(tx), vault.stored_seal(tx)))
    return StoredKeys(installation, seal, records)


def is_on_postgres(installation: Installation) -> bool:
    """Broken settings may hide a URL. But records that have been moved there refuse to be read from the file."""
    try:
        return installation.database_url is not None
    except PairwardenError:
        if not (installation.state_folder / DATABASE_FILE).exists():
            raise
        return False


async def try_to_audit(installation: Installation, agent: str, event: str, subject: str = "", **details: Any) -> bool:
    """False if the log cannot be written, which must not keep the owner from the keys."""
    with suppress(PairwardenError, DBAPIError):
        async with aclosing(open_store(installation, time.time)) as store:
            await store.write(lambda tx: audit.record(tx, agent, event, subject, **details))
        return True
    return False


def _has_passphrase(installation: Installation) -> bool:
    keys = installation.settings_of_table("keys", {}).keys
    return bool(keys.passphrase or keys.passphrase_file)
