"""What the targets for backups need: an installation to back up, and folders to restore into."""

import asyncio
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest.mock import patch

from pairwarden.owner.backups import envelope
from pairwarden.runtime import Runtime
from pairwarden.settings.home import DATABASE_FILE
from pairwarden.settings.installation import Installation
from pairwarden.store import key_backup

PASSPHRASE = "a passphrase for fuzzing"


@dataclass(frozen=True)
class Original:
    database: bytes
    data_key: str
    wallet: str


@contextmanager
def new_installation() -> Iterator[Installation]:
    with tempfile.TemporaryDirectory() as folder:
        installation = Installation(Path(folder) / "home", {})
        installation.home.mkdir()
        installation.config_file.write_text('[keys]\nseal = "file"\n')  # never this computer's keychain
        yield installation


@contextmanager
def cheap_passphrases() -> Iterator[None]:
    """At its real cost, scrypt would take nearly all of the time."""
    with patch.dict(envelope._COST, n=2), patch.dict(key_backup._COST, n=2):
        yield


async def open_wallet(installation: Installation) -> tuple[str, str]:
    """Its address, and the key that opens the records. A new installation gets one."""
    async with Runtime(installation) as runtime:
        wallet = await (await runtime.agent()).context.keys.evm("wallet")
        return wallet.address, (await runtime.vault.data_key()).hex()


@cache
def original() -> Original:
    with new_installation() as installation:
        wallet, data_key = asyncio.run(open_wallet(installation))
        return Original((installation.home / DATABASE_FILE).read_bytes(), data_key, wallet)
