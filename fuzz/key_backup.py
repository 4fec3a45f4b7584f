"""A backup of the keys alone. The input is tried as the file, and as its content, for which it is sealed here."""

import asyncio
import json
import zlib
from contextlib import suppress
from random import Random

from fuzz.support.backups import PASSPHRASE, cheap_passphrases, new_installation
from fuzz.support.words import JSON_VALUES
from pairwarden.errors import PairwardenError
from pairwarden.owner.backups.restrictions import add_missing
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from pairwarden.store import custody, key_backup
from pairwarden.store.keys import every_record, label
from pairwarden.store.vault import Sealer

MAX_BYTES = 1024
_OLD = {"agent": "default", "purpose": "wallet", "public_id": "0x19E7E376E7C213B7E7e7e46cc70A5dD086DAff2A"}
_NEW = _OLD | {"public_id": "0x1563915e194D8CfBA1943570603F7606A3115508"}
SEEDS = [
    json.dumps(content, separators=(",", ":"))
    for content in (
        {"data_key": "33" * 32, "keys": [_OLD | {"secret": "11" * 32}, _NEW | {"secret": "22" * 32}]},
        {
            "data_key": "33" * 32,
            "keys": [_OLD | {"secret": None}],
            "restrictions": "monthly = 9.5\n[sellers.a]\ndaily = 1",
        },
        {"format": key_backup.FORMAT, "salt": "00" * 16, "sealed": "00" * 40},
    )
]
WORDS = [*JSON_VALUES, '"agent"', '"solana"', '"other"', '"00"', '"x"', '"a = "', '"monthly = -1"', '"sellers = 1"']


def check(data: bytes) -> None:
    with cheap_passphrases():
        assert _opened(data.decode(errors="replace")) is None
        if (backup := _opened(_sealed(data))) is None:
            return
        file = key_backup.encrypt(backup, PASSPHRASE).decode()
        assert _opened(file) == backup
        chance = Random(zlib.crc32(data))
        place = chance.randrange(len(file))
        assert _opened(file[:place]) is None
        assert _opened(file[:place] + chance.choice('0aF" \n') + file[place + 1 :]) in (None, backup)
    with new_installation() as installation:
        asyncio.run(_check_restore(installation, backup))
        with suppress(PairwardenError):
            add_missing(installation, backup.restrictions)
        assert installation.settings.limits  # they still load


def _sealed(content: bytes) -> str:
    sealed = Sealer(custody.stretch(PASSPHRASE, b"salt", key_backup._COST)).seal(key_backup.FORMAT, content)
    return json.dumps({"format": key_backup.FORMAT, "salt": b"salt".hex(), "sealed": sealed.hex()})


def _opened(file: str) -> key_backup.Backup | None:
    try:
        return key_backup.decrypt(file, PASSPHRASE)
    except PairwardenError as error:
        assert "1111" not in error.message
        return None


async def _check_restore(installation: Installation, backup: key_backup.Backup) -> None:
    async with Runtime(installation) as runtime:
        try:
            await key_backup.restore(runtime.store, runtime.vault, backup)
        except PairwardenError:
            assert not await runtime.store.read(every_record), "a refused backup has left keys"
            return
        records, sealer = await runtime.store.read(every_record), await runtime.vault.open()
        assert {(key.agent, key.public_id) for key in records} == {(key.agent, key.public_id) for key in backup.keys}
        stored = {sealer.unseal(label(key.agent, key.public_id), key.sealed) for key in records if key.sealed}
        assert stored == {bytes.fromhex(key.secret) for key in backup.keys if key.secret}
        assert not (await key_backup.restore(runtime.store, runtime.vault, backup)).added
