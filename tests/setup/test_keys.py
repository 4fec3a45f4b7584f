"""`keys`: import, export, backup, restore, rotation and a change of custody."""

import json

import anyio
import pytest
from eth_account import Account

from tests.support import folder_keychain
from tests.support.desk import ADDRESS, KEY, PASSPHRASE, Desk

pytestmark = pytest.mark.slow


def addresses(desk, *arguments):
    return {(key["purpose"], key["address"], key["in_use"]) for key in desk.keys(*arguments)["keys"]}


def test_hex_comes_from_a_pipe_and_never_from_an_argument(desk):
    assert KEY not in desk.run("keys", "import", "wallet", "--file", KEY, status=1)
    assert "as an address does" in desk.run("keys", "import", "wallet", typed=ADDRESS, status=1)
    assert "no keys yet" in desk.run("keys")

    assert KEY not in desk.run("keys", "import", "wallet", typed=f' "0x{KEY.upper()}"\r\n')

    assert addresses(desk) == {("wallet", ADDRESS, True)}


def test_a_keystore_goes_in_and_a_retired_key_comes_out(desk):
    keystore = Account.encrypt(KEY, "old password", kdf="pbkdf2", iterations=1000)
    (desk.user / "in.json").write_text(json.dumps(keystore), encoding="utf-8-sig")
    assert "password" in desk.run("keys", "import", "wallet", "--file", "in.json", typed="wrong", status=1)
    desk.run("keys", "import", "wallet", "--file", "in.json", typed="old password")
    desk.run("keys", "rotate", "wallet", typed="n\n", status=1)
    assert desk.wallet() == ADDRESS
    desk.run("keys", "rotate", "wallet", "--yes")
    assert ("wallet", ADDRESS, False) in addresses(desk)

    desk.run("keys", "export", ADDRESS.lower(), "out.json", typed=PASSPHRASE)
    assert Account.decrypt((desk.user / "out.json").read_text(), PASSPHRASE) == bytes.fromhex(KEY)
    assert "already exists" in desk.run("keys", "export", ADDRESS, "in.json", typed=PASSPHRASE, status=1)
    desk.run("keys", "use", ADDRESS, "--yes")
    assert desk.wallet() == ADDRESS and len(addresses(desk)) == 2


def test_a_backup_restores_onto_a_new_machine_and_deletes_nothing_there(desk, tmp_path):
    desk.run("init", "--yes", PEAQOS_PRIVATE_KEY=KEY)
    desk.run("keys", "rotate", "wallet", "--yes")
    backup = tmp_path / "keys.backup"
    assert "10 characters" in desk.run("keys", "backup", backup, typed="short", status=1)
    desk.run("keys", "backup", backup, typed=PASSPHRASE)
    assert KEY not in backup.read_text() and backup.stat().st_mode & 0o077 == 0
    new = Desk(tmp_path / "new")
    new.run("init", "--yes")
    made_there = {(purpose, address, False) for purpose, address, _ in addresses(new)}

    assert "does not open" in new.run("keys", "restore", backup, typed="wrong", status=1)
    new.run("keys", "restore", backup, typed=PASSPHRASE)

    assert addresses(new) == addresses(desk) | made_there
    assert desk.wallet() in new.doctor(status=1)["keys: ok"]
    new.run("keys", "rotate", "wallet", "--yes")
    rotated = new.wallet()
    assert "already here" in new.run("keys", "restore", backup, typed=PASSPHRASE)
    assert new.wallet() == rotated


@pytest.mark.parametrize("loss", ["key file", "keychain entry", "passphrase"])
async def test_a_backup_reopens_a_vault_whose_seal_is_lost(desk, market, tmp_path, loss):
    keychain = folder_keychain.variables(tmp_path / "keychain")
    desk.shell |= {"key file": {}, "keychain entry": keychain, "passphrase": {"PAIRWARDEN_PASSPHRASE": "old"}}[loss]
    desk.shell |= {"PEAQOS_ORCHESTRATION_URL": market.url, "PAIRWARDEN_MACHINE_ID": "mach_sandbox"}
    async with desk.serve() as model:
        await model.ok("get_status")
        desk.run("keys", "backup", "keys.backup", typed=PASSPHRASE)
        desk.run("keys", "rotate", "wallet", "--yes")
        await model.ok("pair")
    before = addresses(desk)
    desk.shell["PAIRWARDEN_PASSPHRASE"] = "" if loss != "passphrase" else "a new one"
    for file in (*desk.home.glob("vault.key"), *(tmp_path / "keychain").iterdir()):
        file.write_text("damaged")

    assert "open again" in desk.run("keys", "restore", "keys.backup", typed=PASSPHRASE)

    assert addresses(desk) == before
    async with desk.serve() as model:
        assert (await model.ok("get_status"))["addresses"]["wallet"] == desk.wallet()
        await model.buy("svc_geocode")


def test_a_strangers_backup_does_not_replace_a_locked_vault(desk, tmp_path):
    other = Desk(tmp_path / "other")
    other.run("keys", "rotate", "wallet")
    other.run("keys", "backup", tmp_path / "other.backup", typed=PASSPHRASE)
    desk.run("keys", "import", "wallet", typed=KEY, PAIRWARDEN_PASSPHRASE="mine")

    assert "--home" in desk.run("keys", "restore", tmp_path / "other.backup", typed=PASSPHRASE, status=1)

    assert ADDRESS in desk.doctor(status=1, PAIRWARDEN_PASSPHRASE="mine")["keys: ok"]


def test_custody_moves_and_leaves_nothing_behind(desk, tmp_path):
    desk.run("keys", "import", "wallet", typed=KEY)
    desk.shell |= folder_keychain.variables(tmp_path / "keychain")
    (desk.user / "passphrase").write_text(PASSPHRASE)

    desk.run("keys", "reseal", "file")
    desk.run("keys", "reseal", "keychain")
    assert not (desk.home / "vault.key").exists() and len(list((tmp_path / "keychain").iterdir())) == 1
    desk.run("keys", "reseal", "passphrase", typed="the first passphrase")
    assert not list((tmp_path / "keychain").iterdir())
    desk.run(
        "keys", "reseal", "passphrase", "--passphrase-file", "passphrase", PAIRWARDEN_PASSPHRASE="the first passphrase"
    )

    assert ADDRESS in desk.doctor(status=1)["keys: ok"]
    assert "wrong" in desk.doctor(status=1, PAIRWARDEN_PASSPHRASE="the first passphrase")["keys: fail"]


async def test_a_running_server_follows_rotations_and_the_owner_is_told_what_follows(ready, market):
    async with ready.serve() as model:
        await model.ok("pair")
        old = ready.wallet()
        market.control.add_fault("POST", "/execute$", stall=True)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(model.buy, "svc_price_feed")
            await anyio.to_thread.run_sync(market.wait_for_stall)
            assert "Unfinished purchases: 1" in ready.run("keys", "rotate", "wallet", "--yes")
            market.control.release()
        await model.buy("svc_price_feed_pro")
        assert [paid["payer"].lower() for paid in market.control.payments()] == [old.lower(), ready.wallet().lower()]

        told = ready.run("keys", "rotate", "agent", "--yes")
        assert "mach_sandbox" in told and "pair again" in told
        assert "earlier agent key" in ready.doctor(status=1)["pairing: fail"]
        assert (await model.ok("pair"))["agent_address"] in told.splitlines()[-3]
        await model.buy("svc_geocode")


def test_a_setting_that_would_override_the_new_key_is_refused(desk):
    assert "PEAQOS_PRIVATE_KEY" in desk.run("keys", "rotate", "wallet", "--yes", status=1, PEAQOS_PRIVATE_KEY=KEY)
    assert "No key has that purpose" in desk.run("keys", "rotate", "walet", status=1)


def test_each_agent_of_a_fleet_has_its_own_keys(ready):
    own = addresses(ready)
    ready.run("agents", "add", "rover", "--machine", "mach_sandbox")

    ready.run("keys", "import", "wallet", "--agent", "rover", "--yes", typed=KEY)

    assert ("wallet", ADDRESS, True) in addresses(ready, "--agent", "rover")
    assert addresses(ready) == own
    ready.run("keys", "--agent", "nobody", status=1)


@pytest.mark.parametrize(
    "purpose, phrase",
    [
        ("wallet", "abandon " * 11 + "about"),
        ("wallet", " ".join(f"{number}. élève" for number in range(1, 25))),
        ("solana", ", ".join(["zebra"] * 24)),
    ],
)
def test_a_recovery_phrase_is_named_and_not_shown(desk, purpose, phrase):
    shown = " ".join(desk.run("keys", "import", purpose, typed=phrase, status=1).split())

    assert "this is a recovery phrase" in shown and "export the private key" in shown
    assert phrase.split()[-1] not in shown and not desk.keys()["keys"]
