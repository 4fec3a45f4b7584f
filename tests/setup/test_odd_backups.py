"""A backup that opens with its passphrase may still hold something odd. The owner is told, and nothing changes."""

import io
import json
import tarfile

import pytest

from fuzz.support.backups import PASSPHRASE, cheap_passphrases, new_installation, open_wallet
from pairwarden.errors import PairwardenError
from pairwarden.owner.backups.envelope import Encrypting
from pairwarden.owner.backups.restoring import restore_backup
from pairwarden.owner.backups.restrictions import add_missing
from pairwarden.store import key_backup

pytestmark = pytest.mark.anyio


@pytest.fixture
def here():
    with new_installation() as installation, cheap_passphrases():
        yield installation


async def restore(here, *, config="", pax_headers=None, **manifest):
    with new_installation() as there:
        wallet, data_key = await open_wallet(there)
        members = {
            "manifest.json": json.dumps(
                {"created_at": 1e9, "sandbox": False, "data_key": data_key} | manifest
            ).encode(),
            "config.toml": config.encode(),
            "pairwarden.db": (there.home / "pairwarden.db").read_bytes(),
            "results/a": b"a",
        }
    path = here.home.with_name("backup")
    with path.open("wb") as file:
        envelope = Encrypting(file, PASSPHRASE)
        with tarfile.open(fileobj=envelope, mode="w|") as archive:
            for name, content in members.items():
                member = tarfile.TarInfo(name)
                member.size, member.pax_headers = len(content), (name == "results/a" and pax_headers) or {}
                archive.addfile(member, io.BytesIO(content))
        envelope.finish()
    await restore_backup(here, path, lambda: PASSPHRASE, replace=False)
    return wallet


async def test_a_backup_restores_where_the_user_in_its_paths_does_not_exist(here):
    wallet = await restore(here, config='[keys]\nows_vault = "~no-such-user/vault"\n')
    assert (await open_wallet(here))[0] == wallet


@pytest.mark.parametrize(
    ("oddity", "problem"),
    [
        ({"pax_headers": {"GNU.sparse.size": "20000000", "GNU.sparse.map": "0,1"}}, "cannot read"),
        ({"data_key": "00" * 32}, "does not open its records"),
        ({"data_key": "not hex"}, "cannot read"),
        ({"created_at": 1e30}, "cannot read"),
    ],
    ids=["a byte that unpacks to megabytes", "another key", "no key", "no date"],
)
async def test_an_odd_backup_is_refused(here, oddity, problem):
    with pytest.raises(PairwardenError, match=problem):
        await restore(here, **oddity)
    assert list(here.home.iterdir()) == [here.config_file]


@pytest.mark.parametrize(
    ("data_key", "secret"), [(None, "11" * 32), ("not hex", "11" * 32), ("33" * 32, "not hex")], ids=range(3)
)
def test_an_odd_key_backup_is_refused(here, data_key, secret):
    key = key_backup.SavedKey.model_construct(agent="default", purpose="wallet", public_id="0x1", secret=secret)
    file = key_backup.encrypt(key_backup.Backup.model_construct(data_key=data_key, keys=[key]), PASSPHRASE)
    with pytest.raises(PairwardenError, match="cannot read"):
        key_backup.decrypt(file.decode(), PASSPHRASE)


def test_limits_that_came_with_the_keys_and_cannot_be_read_are_explained(here):
    with pytest.raises(PairwardenError, match="limits that came with them cannot be read"):
        add_missing(here, "monthly")
