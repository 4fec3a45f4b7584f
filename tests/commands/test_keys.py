"""Keys and backups."""

import json
import shutil

import pytest
from eth_account import Account

from tests.commands.inventory import runs
from tests.support.desk import ADDRESS, KEY, PASSPHRASE


@runs("keys list")
def test_keys_are_listed(owner, known):
    assert f"wallet {known.wallet} in use generated" in " ".join(owner.run("keys").split())


@runs("keys import")
def test_an_imported_key_pays(owner):
    printed = owner.run("keys", "import", "wallet", "--yes", piped=f"{KEY}\n")
    assert ADDRESS in printed and KEY not in printed
    assert owner.agent_buys() == "ok" and owner.control.payments()[-1]["payer"] == ADDRESS


@runs("keys rotate", "keys use")
def test_a_key_is_retired_and_put_back(owner, known):
    printed = owner.run("keys", "rotate", "wallet", "--yes")
    assert (new := owner.keys_in_use()["wallet"]) != known.wallet and new in printed
    assert known.wallet in owner.run("keys", "use", known.wallet, "--yes")
    assert owner.keys_in_use()["wallet"] == known.wallet


@runs("keys export")
def test_another_wallet_opens_an_exported_key(owner, known):
    assert "Wrote" in owner.run("keys", "export", known.wallet, "wallet.json", piped=f"{PASSPHRASE}\n")
    keystore = json.loads((owner.folder / "wallet.json").read_text(encoding="utf-8"))
    assert Account.from_key(Account.decrypt(keystore, PASSPHRASE)).address == known.wallet


@runs("keys reseal")
def test_keys_move_under_a_passphrase(owner):
    file = owner.write("passphrase", PASSPHRASE)
    assert "now sealed" in owner.run("keys", "reseal", "passphrase", "--passphrase-file", file)
    assert owner.in_process.json("keys")["custody"] == "passphrase" and not (owner.home / "vault.key").exists()
    assert owner.agent_buys() == "ok"


@runs("keys backup", "keys restore")
def test_keys_come_back_after_the_home_is_lost(owner):
    keys, file = owner.keys_in_use(), owner.write("passphrase", PASSPHRASE)
    assert f"Backed up {len(keys)} keys" in owner.run("keys", "backup", "keys.backup", "--passphrase-file", file)
    shutil.rmtree(owner.home)

    assert f"Restored {len(keys)} keys" in owner.run("keys", "restore", "keys.backup", "--passphrase-file", file)
    assert owner.keys_in_use() == keys


@pytest.mark.quick
@runs("backup", "restore")
def test_everything_comes_back_after_the_home_is_lost(owner, known):
    def purchases():
        return {each["purchase_id"] for each in owner.in_process.json("orders", "--limit", "50")["orders"]}

    before, file = (owner.keys_in_use(), purchases()), owner.write("passphrase", PASSPHRASE)
    assert "1 result file" in owner.run("backup", "all.backup", "--passphrase-file", file)
    shutil.rmtree(owner.home)

    assert known.wallet in owner.run("restore", "all.backup", "--passphrase-file", file)

    assert (owner.keys_in_use(), purchases()) == before
    assert owner.in_process.json("status")["frozen"]
    owner.in_process.command("orders", "save", known.picture, "--output", str(saved := owner.folder / "picture"))
    assert saved.read_bytes() == known.picture_bytes
