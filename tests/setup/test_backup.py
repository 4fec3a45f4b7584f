"""`backup` and `restore`: everything arrives, under whatever seal the new computer has, and nothing is lost."""

import hashlib
import io
import random
import sqlite3
import tomllib
import tracemalloc
from contextlib import closing
from functools import partial

import anyio
import pytest

from pairwarden.budget import approvals
from pairwarden.errors import PairwardenError
from pairwarden.owner import manual_resolution
from pairwarden.owner.backups import envelope
from pairwarden.owner.backups.restoring import restore_backup
from pairwarden.owner.backups.stored_keys import read_stored_keys
from pairwarden.owner.backups.writing import write_backup
from pairwarden.settings.installation import Installation
from pairwarden.store.freeze import set_frozen
from pairwarden_signing import EvmKey
from tests.support import folder_keychain
from tests.support.desk import PASSPHRASE, Desk
from tests.support.disks import damage, pages_of
from tests.support.owner import asks_approval

MEGABYTE = envelope.CHUNK_BYTES


@pytest.fixture
def cheap_passphrases(monkeypatch):
    monkeypatch.setattr(envelope, "_COST", {"n": 16, "r": 8, "p": 1})


@pytest.fixture
def backups(rig, tmp_path, cheap_passphrases):
    class Backups:
        file = tmp_path / "all.backup"

        async def write(self):
            stored = await read_stored_keys(Installation(rig.home, {}))
            return write_backup(stored, stored.data_key(), self.file, PASSPHRASE, rig.clock())

        async def restore(self, home, passphrase=PASSPHRASE, replace=False):
            installation = Installation(home, {})
            return await restore_backup(installation, self.file, lambda: passphrase, replace=replace, clock=rig.clock)

        async def move(self):
            """From here on the rig's servers run in the restored folder."""
            rig.home = tmp_path / "new"
            return await self.restore(rig.home)

    return Backups()


async def unfreeze(rig):
    async with rig.runtime() as runtime:
        await runtime.store.write(lambda tx: set_frozen(tx, False, "test"))


@pytest.mark.slow
async def test_a_restore_over_later_records_is_frozen_and_forgets_nothing(ready, market):
    ready.run("limits", "set", "--approval-above", "0.05", "--yes")
    async with ready.serve() as model:
        await model.ok("pair")
        order = await model.order("svc_price_feed_pro", idempotency_key="once")
        ready.run("approve", await asks_approval(model, **order), "--yes")
        ready.run("backup", "all.backup", typed=PASSPHRASE)
        bought = await model.ok("place_order", **order)
    ready.run("freeze")
    ready.run("keys", "rotate", "wallet", "--yes")
    ready.run("limits", "set", "--daily", "1", "--per-transaction", "1", "--yes")
    wallet = ready.wallet()

    shown = " ".join(ready.run("restore", "all.backup", "--replace", typed=PASSPHRASE).split())

    for reason in ("was frozen before the restore", "was used after the backup", "settings are the backup's again"):
        assert reason in shown and reason in ready.doctor()["store: warn"]
    async with ready.serve() as model:
        await model.refused("FROZEN", "place_order", **order | {"idempotency_key": "another"})
        ready.run("unfreeze")
        assert (await model.ok("place_order", **order))["result"] == bought["result"]
        await asks_approval(model, **order | {"idempotency_key": "another"})
        status = await model.ok("get_status")
    assert (status["addresses"]["wallet"], status["limits"]["spent"]) == (wallet, "0.1")
    assert len(market.control.payments()) == 1
    ready.run("audit", "verify")


async def test_where_later_records_are_damaged_the_later_key_is_kept_and_the_loss_is_named(rig, backups):
    async with rig.serve() as model:
        await model.ok("pair")
        await backups.write()
        await model.buy("svc_price_feed_pro")
    async with rig.runtime() as runtime:
        await (await runtime.agent()).context.keys.add("wallet", key := EvmKey.generate(), "generated")
    damage(database := rig.home / "pairwarden.db", pages_of(database, "purchases")[0])

    restored = (await backups.restore(rig.home, replace=True)).records

    assert (restored.wallet, restored.is_frozen, restored.records_kept) == (key.address, True, False)
    assert "later spending no longer counts" in restored.reasons[0]


@pytest.mark.parametrize("both_went_on", [False, True])
async def test_a_backup_from_the_other_computer_replaces_what_this_one_had(rig, backups, both_went_on):
    async def buy(key):
        async with rig.serve() as model:
            await model.ok("pair")
            await model.buy("svc_price_feed_pro", idempotency_key=key)

    first_home = rig.home
    await buy("before the move")
    await backups.write()
    if both_went_on:
        await buy("on the old computer")
    await backups.move()
    await buy("on the new computer")
    await buy("and again")
    backups.file.unlink()
    await backups.write()

    restored = (await backups.restore(first_home, replace=True)).records

    assert (restored.is_frozen, restored.records_kept) == (both_went_on, False)
    rig.home = first_home
    async with rig.serve() as model:
        assert (await model.limits())["spent"] == "0.3"


async def test_an_approval_stays_ended_when_the_clock_is_set_back(rig, backups):
    rig.configure(limits={"approval_above": "0"})
    async with rig.serve() as model:
        await model.ok("pair")
        order = await model.order("svc_price_feed")
        asked = await asks_approval(model, **order)
    async with rig.runtime() as runtime:
        await runtime.store.write(lambda tx: approvals.decide(tx, asked, approve=True, by="owner"))
    await backups.write()
    rig.clock.offset += 365 * 86_400
    await backups.move()
    rig.clock.offset -= 365 * 86_400

    async with rig.serve() as model:
        assert await asks_approval(model, **order) != asked


@pytest.mark.slow
async def test_a_move_from_a_keychain_to_a_passphrase_carries_everything(desk, market, tmp_path):
    desk.shell |= folder_keychain.variables(tmp_path / "keychain")
    desk.run("init", "--yes", "--url", market.url, "--per-transaction", "5", "--daily", "10", "--approval-above", "2")
    async with desk.serve() as model:
        await model.ok("pair")
        bought, before = await model.buy("svc_price_feed"), await model.ok("get_status")
        desk.run("backup", "all.backup", typed=PASSPHRASE)
        assert "is in use" in desk.run("restore", "all.backup", "--replace", typed=PASSPHRASE, status=1)
    file = desk.user / "all.backup"
    assert b"approval_above" not in file.read_bytes() and b"SQLite" not in file.read_bytes()

    new = Desk(tmp_path / "new user")
    new.shell["PAIRWARDEN_PASSPHRASE"] = "another long passphrase"
    shown = new.run("restore", file, typed=PASSPHRASE)

    assert before["addresses"]["wallet"] in shown and "under a passphrase" in shown and "budget again" in shown
    assert new.config.read_bytes() == desk.config.read_bytes()
    async with new.serve() as model:
        after = await model.ok("get_status")
        assert (after["addresses"], after["limits"]) == (before["addresses"], before["limits"])
        assert (await model.ok("get_order", order_id=bought["order_id"]))["result"] == bought["result"]
        await model.buy("svc_geocode")
    new.run("audit", "verify")


async def test_the_other_computers_passphrase_file_is_not_needed(rig, backups, tmp_path):
    (secret := tmp_path / "secret").write_text(PASSPHRASE)
    rig.configure(keys={"seal": "passphrase", "passphrase_file": str(secret)})
    async with rig.serve() as model:
        wallet = (await model.ok("get_status"))["addresses"]["wallet"]
    await backups.write()
    assert (await backups.restore(tmp_path / "same computer")).seal == "passphrase"
    secret.unlink()

    assert (await backups.move()).seal == "file"

    assert not tomllib.loads((rig.home / "config.toml").read_text()).get("keys")
    async with rig.serve() as model:
        assert (await model.ok("get_status"))["addresses"]["wallet"] == wallet


async def test_result_files_arrive_byte_for_byte_in_flat_memory(rig, backups, tmp_path):
    async with rig.serve() as model:
        await model.ok("get_status")
    content = random.Random(1).randbytes(MEGABYTE) * 40 + b"end"
    (rig.home / "results").mkdir()
    (rig.home / "results" / "file_1.pdf").write_bytes(content)
    (rig.home / "results" / ".draft-unfinished").write_bytes(b"half")

    tracemalloc.start()
    try:
        assert (await backups.write()).result_files == 1
        await backups.move()
        assert tracemalloc.get_traced_memory()[1] < 12 * MEGABYTE
    finally:
        tracemalloc.stop()

    [restored] = (rig.home / "results").iterdir()
    assert hashlib.sha256(restored.read_bytes()).digest() == hashlib.sha256(content).digest()


async def test_keys_that_are_here_are_never_lost(rig, backups, tmp_path):
    async def wallet_in(home):
        rig.home = home
        async with rig.serve() as model:
            return (await model.ok("get_status"))["addresses"]["wallet"]

    ours = await wallet_in(rig.home)
    await backups.write()
    theirs = await wallet_in(other := tmp_path / "other")

    with pytest.raises(PairwardenError, match="already has keys"):
        await backups.restore(other)
    outcome = await backups.restore(other, replace=True)

    assert outcome.records.is_frozen and not outcome.records.records_kept
    assert (await wallet_in(other), await wallet_in(outcome.set_aside)) == (ours, theirs)


async def test_corrupt_records_and_broken_settings_are_replaced_and_kept(rig, backups):
    async with rig.serve() as model:
        await model.ok("pair")
    await backups.write()
    for name in ("pairwarden.db", "config.toml", "vault.key"):
        (rig.home / name).write_bytes(b"rubbish [" * 500)

    outcome = await backups.restore(rig.home, replace=True)

    assert (outcome.set_aside / "pairwarden.db").read_bytes().startswith(b"rubbish")
    async with rig.serve() as model:
        assert "cannot be read" in (await model.refused("FROZEN", "pair"))["message"]
        await unfreeze(rig)
        await model.buy("svc_price_feed")


async def test_a_wrong_passphrase_or_a_damaged_file_changes_nothing(rig, backups, tmp_path):
    async with rig.serve() as model:
        await model.ok("get_status")
    await backups.write()
    whole, new = backups.file.read_bytes(), tmp_path / "new"

    with pytest.raises(PairwardenError, match="passphrase does not open"):
        await backups.restore(new, "another passphrase")
    for content, complaint in (
        (whole[:-1], "damaged or cut short"),
        (whole[:-100] + bytes([whole[-100] ^ 1]) + whole[-99:], "damaged or cut short"),
        (whole.replace(b"\n", b"\r\n"), "copied as text"),
        (b'{\n  "format": "pairwarden key backup 1"', "keys only"),
        (b"", "not a Pairwarden backup"),
    ):
        backups.file.write_bytes(content)
        with pytest.raises(PairwardenError, match=complaint):
            await backups.restore(new)
    assert not list(new.glob("*"))


@pytest.mark.parametrize("size", [0, MEGABYTE, 2 * MEGABYTE + 5])
def test_no_chunk_can_be_dropped_from_the_end(cheap_passphrases, size):
    def opened(sealed):
        envelope.read_format(file := io.BytesIO(sealed))
        reader = envelope.Decrypting(file, PASSPHRASE)
        return b"".join(iter(lambda: reader.read(300_000), b""))

    writer = envelope.Encrypting(file := io.BytesIO(), PASSPHRASE)
    writer.write(content := random.Random(size).randbytes(size))
    without_last = file.getvalue()
    writer.finish()

    assert opened(file.getvalue()) == content
    with pytest.raises(PairwardenError, match="cut short"):
        opened(without_last)


async def test_a_backup_of_a_newer_format_is_refused(rig, backups, tmp_path, monkeypatch):
    async with rig.serve() as model:
        await model.ok("get_status")
    await backups.write()
    monkeypatch.setattr("pairwarden.store.formats.FORMAT", "0001")

    with pytest.raises(PairwardenError, match="format"):
        await backups.restore(tmp_path / "new")
    assert not list((tmp_path / "new").glob("*"))


async def test_an_approval_that_was_used_after_the_backup_does_not_pay_again(rig, backups):
    rig.configure(limits={"approval_above": "0"})
    async with rig.serve() as model:
        await model.ok("pair")
        order = await model.order("svc_price_feed")
        await model.refused("APPROVAL_REQUIRED", "place_order", **order)
        with closing(sqlite3.connect(rig.home / "pairwarden.db")) as database, database:
            database.execute("UPDATE approvals SET state = 'approved'")
        await backups.write()
        await model.ok("place_order", **order)

    await backups.move()

    async with rig.serve() as model:
        await model.refused("APPROVAL_REQUIRED", "place_order", **order)
    assert len(rig.control.payments()) == 1


@pytest.mark.parametrize("step", ["/orders$", "/payment-intent$", "/execute$"])
async def test_a_purchase_that_finished_after_the_backup_is_not_paid_again(rig, backups, step):
    async with rig.serve() as model, anyio.create_task_group() as tasks:
        await model.ok("pair")
        rig.control.add_fault("POST", step, stall=True)
        order = await model.order("svc_price_feed", idempotency_key="once")
        tasks.start_soon(partial(model.ok, "place_order", **order))
        while not rig.control.stalled():
            await anyio.sleep(0.01)
        await backups.write()
        rig.control.release()

    outcome = await backups.move()
    assert (outcome.records.ended, outcome.records.is_frozen) == ((0, True) if step == "/execute$" else (1, False))
    await unfreeze(rig)
    async with rig.serve() as model:
        await anyio.sleep(120)
        again = await model.call("place_order", **order)
        assert again["ok"] or (again["error"]["charged"], again["error"]["retry"]) == ("unknown", "never")
        assert (await model.limits())["spent"] == "0.01"

    assert (len(rig.control.authorizations()), rig.control.count("POST", "/orders$")) == (1, 1)


async def test_a_purchase_that_the_backup_overtook_is_bought_once_the_owner_says_that_it_is_unpaid(rig, backups):
    async with rig.serve() as model:
        await model.ok("pair")
        order = await model.order("svc_price_feed", idempotency_key="once")
        rig.control.add_fault("POST", "/orders$", stall=True)
        with anyio.move_on_after(1):
            await model.call("place_order", **order)
        await backups.write()
    await backups.move()

    async with rig.serve() as model, rig.runtime() as owner:
        refusal = await model.refused("PAYMENT_EXPIRED", "place_order", **order)
        assert f"orders resolve {refusal['details']['purchase_id']}" in refusal["next_step"]
        await manual_resolution.resolve(owner, refusal["details"]["purchase_id"], paid=False)
        await model.ok("place_order", **order)
        assert ((await model.limits())["spent"], len(rig.control.payments())) == ("0.01", 1)


@pytest.mark.slow
def test_a_postgresql_fleet_is_told_what_to_use(desk):
    url = "postgresql://127.0.0.1/never-contacted"
    assert "pg_dump" in desk.run("backup", "all.backup", status=1, PAIRWARDEN_DATABASE_URL=url)


@pytest.mark.slow
async def test_the_sandbox_moves_with_its_play_market(desk, tmp_path):
    desk.run("install", "claude-desktop", "--sandbox")
    async with desk.host(sandbox=True) as model:
        await model.ok("pair")
    desk.run("backup", "play.backup", "--sandbox", typed=PASSPHRASE)

    new = Desk(tmp_path / "new user")
    assert "Add --sandbox" in new.run("restore", desk.user / "play.backup", typed=PASSPHRASE, status=1)
    new.run("restore", desk.user / "play.backup", "--sandbox", typed=PASSPHRASE)

    assert "is active" in new.doctor("--sandbox")["pairing: ok"]


@pytest.mark.slow
def test_a_backup_of_the_keys_alone_brings_the_approval_threshold_along(desk, tmp_path):
    desk.run("init", "--yes", "--per-transaction", "5", "--daily", "10", "--monthly", "50", "--approval-above", "2")
    desk.run("keys", "backup", "keys.json", typed=PASSPHRASE)

    new = Desk(tmp_path / "new user")
    assert "approval_above" in new.run("keys", "restore", desk.user / "keys.json", typed=PASSPHRASE)
    new.run("init", "--yes", "--per-transaction", "8", "--daily", "20")

    limits = tomllib.loads(new.config.read_text())["limits"]
    assert limits == {
        "per_transaction": "8",
        "daily": "20",
        "monthly": "50",
        "approval_above": "2",
        "repeat_window": "10m",
    }
