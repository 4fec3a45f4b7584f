"""The keys can be saved whatever else is damaged, and a wallet is made only in a home that is plainly new."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from pairwarden.store import salvage
from pairwarden_signing import EvmKey
from tests.support import folder_keychain
from tests.support.desk import PASSPHRASE, Desk
from tests.support.disks import PAGE, damage, own_disk, pages_of
from tests.support.saved_state import FIXTURES, SAVED_STATES


def saves_every_way(run, folder, wallet):
    """`run` runs a command in the troubled home. Each file must bring the wallet to a new one."""
    assert wallet in run("keys")
    run("keys", "export", wallet, folder / "keystore")
    assert EvmKey.from_keystore((folder / "keystore").read_text(), PASSPHRASE).address == wallet
    for words in (["keys"], []):
        run(*words, "backup", file := folder / f"backup{len(words)}")
        new = Desk(folder / f"new{len(words)}")
        new.run(*words, "restore", file, typed=PASSPHRASE)
        assert new.wallet() == wallet
    return new


@pytest.fixture
async def used(ready):
    async with ready.serve() as model:
        await model.ok("pair")
        for number in range(4):
            await model.buy("svc_price_feed_pro", idempotency_key=f"key {number}")
    with closing(sqlite3.connect(ready.home / "pairwarden.db")) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    return ready


@pytest.mark.parametrize("fixture", SAVED_STATES, ids=lambda fixture: fixture.name)
def test_the_keys_of_every_format_are_read_whichever_other_page_is_damaged(fixture, tmp_path):
    whole = shutil.copy(fixture / "home" / "pairwarden.db", tmp_path / "whole.db")
    keys, needed = salvage.read_keys(whole), {1, *pages_of(whole, "keys", "facts", "sqlite_schema", "sqlite_master")}
    others = set(range(1, whole.stat().st_size // PAGE + 1)) - needed
    assert keys[0] and keys[1] and len(others) > 20

    for page in others:
        damage(copy := shutil.copy(whole, tmp_path / f"{page}.db"), page)
        assert salvage.read_keys(copy) == keys, page


def test_a_damaged_page_of_the_audit_log_costs_only_its_own_entries(tmp_path):
    whole = shutil.copy(FIXTURES / "unfinished-0002" / "home" / "pairwarden.db", tmp_path / "whole.db")

    def counts(path):
        with closing(sqlite3.connect(path)) as database:
            return [database.execute(f"SELECT count(*) FROM {name}").fetchone()[0] for name in ("audit", "purchases")]

    (entries, purchases), pages = counts(whole), pages_of(whole, "audit")
    for page in (pages[0], pages[len(pages) // 2], pages[-1]):
        damage(copy := shutil.copy(whole, tmp_path / f"{page}.db"), page)
        assert salvage.snapshot(copy, saved := tmp_path / f"saved {page}.db")
        assert entries - 40 < counts(saved)[0] < entries and counts(saved)[1] == purchases


@pytest.mark.slow
async def test_with_a_damaged_audit_log_and_broken_settings_everything_else_is_saved(used, tmp_path):
    wallet, settings = used.wallet(), used.config.read_text()
    damage(database := used.home / "pairwarden.db", pages_of(database, "audit")[-1])
    used.config.write_text("[limits\n")
    assert "Not in it: your limits" in used.run("keys", "backup", "while broken", typed=PASSPHRASE)
    used.config.write_text(settings)

    new = saves_every_way(lambda *words: used.run(*words, typed=PASSPHRASE), tmp_path, wallet)

    assert len(json.loads(new.run("orders", "--json"))["orders"]) == 4
    assert "backup FILE" in used.doctor(status=1)["store: fail"]
    used.run("restore", tmp_path / "backup0", "--replace", typed=PASSPHRASE)
    async with used.serve() as model:
        await model.buy("svc_price_feed")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ("[limits\n", "line 1"),
        ('keys = "a"\n', "keys"),
        ('[limits]\ndayly = 1\n[keys]\npassphrase_file = "/gone"\n', "dayly"),
    ],
    ids=["not TOML", "not a table", "a misspelt key"],
)
def test_a_backup_with_broken_settings_restores_and_names_the_mistake(ready, tmp_path, settings, named):
    wallet = ready.wallet()
    ready.config.write_text(settings)
    ready.run("backup", file := tmp_path / "backup", typed=PASSPHRASE)

    shown = (new := Desk(tmp_path / "new")).run("restore", file, typed=PASSPHRASE)

    assert named in shown.partition("until you fix the settings")[2]
    assert new.config.read_text() == settings
    new.config.write_text("")
    assert new.wallet() == wallet
    new.run("keys", "export", wallet, tmp_path / "keystore", typed=PASSPHRASE)


@pytest.mark.slow
async def test_with_damaged_purchases_a_backup_holds_the_keys_alone_and_says_so(used, tmp_path):
    wallet = used.wallet()
    damage(database := used.home / "pairwarden.db", pages_of(database, "purchases")[0])

    shown = " ".join(used.run("backup", file := tmp_path / "backup", typed=PASSPHRASE, status=1).split())

    assert "its table purchases cannot be read" in shown and "the keys alone" in shown
    (new := Desk(tmp_path / "new")).run("keys", "restore", file, typed=PASSPHRASE)
    assert new.wallet() == wallet


@pytest.mark.slow
def test_one_damaged_key_does_not_keep_the_others_from_being_saved(ready, tmp_path):
    with closing(sqlite3.connect(ready.home / "pairwarden.db")) as database, database:
        database.execute("UPDATE keys SET sealed = randomblob(60) WHERE purpose = 'agent'")

    shown = ready.run("keys", "backup", file := tmp_path / "backup", typed=PASSPHRASE)

    assert "which is damaged here" in shown
    (new := Desk(tmp_path / "new")).run("keys", "restore", file, typed=PASSPHRASE)
    assert new.wallet() == ready.wallet()


@pytest.mark.slow
@pytest.mark.parametrize("trouble", ["read-only", "read-only after a crash", "full"])
async def test_a_disk_that_cannot_be_written_still_gives_its_keys_and_records(tmp_path, market, trouble):
    with own_disk(tmp_path / "home", market) as live:
        async with live.serve() as model:
            await model.ok("pair")
            await model.buy("svc_price_feed_pro")
            wallet = (await model.ok("get_status"))["addresses"]["wallet"]
            crashed = {name: (live.inside / name).read_bytes() for name in ("pairwarden.db", "pairwarden.db-wal")}
        for name, content in crashed.items() if "crash" in trouble else ():  # everything is still in the log
            (live.inside / name).write_bytes(content)
        live.leave_free(0) if trouble == "full" else live.remount("ro")

        new = saves_every_way(lambda *words: live.owner(*words, input=PASSPHRASE).stdout, tmp_path, wallet)

    assert len(json.loads(new.run("orders", "--json"))["orders"]) == 1


def without_tables(database):
    database.unlink()
    with closing(sqlite3.connect(database)) as empty:
        empty.execute("PRAGMA journal_mode=WAL")


LOSSES = {
    "is empty (0 bytes)": lambda database: database.write_bytes(b""),
    "is missing, but the folder has been used": lambda database: database.unlink(),
    "has none of Pairwarden's tables": without_tables,
}


@pytest.mark.slow
@pytest.mark.parametrize("seal", ["file", "keychain"])
async def test_a_lost_database_is_named_and_never_answered_with_a_new_wallet(desk, tmp_path, seal):
    desk.shell |= folder_keychain.variables(tmp_path / "keychain") if seal == "keychain" else {}
    desk.run("init", "--yes", "--per-transaction", "5", "--daily", "10")
    wallet, database = desk.wallet(), desk.home / "pairwarden.db"
    desk.run("backup", "backup", typed=PASSPHRASE)
    database.write_bytes(b"")

    async with desk.serve() as model:
        for cause, lose in LOSSES.items():
            database.touch()
            lose(database)
            assert cause in (await model.refused("STORE_UNAVAILABLE", "get_status"))["message"]
    assert "No new wallet was made" in " ".join(desk.run("init", "--yes", status=1).split())

    assert "cannot be read, so later spending" in desk.run("restore", "backup", "--replace", typed=PASSPHRASE)
    assert desk.wallet() == wallet


@pytest.mark.slow
async def test_a_database_from_before_the_keys_does_not_get_new_ones(desk):
    desk.run("freeze")
    early = (database := desk.home / "pairwarden.db").read_bytes()
    desk.run("init", "--yes", "--per-transaction", "5", "--daily", "10")
    database.write_bytes(early)

    async with desk.serve() as model:
        assert "it has no keys" in (await model.refused("STORE_UNAVAILABLE", "get_status"))["message"]
