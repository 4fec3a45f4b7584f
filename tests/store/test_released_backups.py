"""Backups that the releases made, with purchases unfinished at every stage, are restored by a real process."""

import hashlib
import json
import shutil
from contextlib import closing
from functools import cache

import anyio
import pytest

from tests.support.desk import Desk
from tests.support.fleet import PASSPHRASE
from tests.support.saved_state import FIXTURES
from tests.support.virtual_home import VirtualHome

pytestmark = pytest.mark.slow

BACKUPS = sorted(FIXTURES.glob("backups-*/*.backup"))
KEY_BACKUPS = sorted(FIXTURES.glob("backups-*/*.keys"))
UNFINISHED_IN_0002 = ("open", "acting", "signed", "awaiting_owner", "paid", "wrong_reference", "expired", "delivered")


def name_of(file):
    return f"{file.parent.name}/{file.stem}"


@pytest.fixture
def known(file):
    return json.loads((FIXTURES / file.stem / "known.json").read_text(encoding="utf-8"))


@pytest.fixture
def home(file, known, tmp_path, monkeypatch):
    monkeypatch.setattr(hashlib, "scrypt", cache(hashlib.scrypt))
    shutil.copytree(FIXTURES / file.stem, tmp_path, dirs_exist_ok=True)
    with closing(VirtualHome(tmp_path, known["written_at"] + 1)) as home:
        yield home


def restore(home, *words):
    desk = Desk(home.home.parent / "user")
    return desk.run(*words, "--home", home.home, typed=PASSPHRASE, **home.environ)


def repeat_every_call(home, known):
    """Of the purchases that were unfinished. A call whose purchase had come to nothing would be a new one."""
    calls = known.get("calls") or {
        name: case["call"] for name, case in known["purchases"].items() if case["stage"] in UNFINISHED_IN_0002
    }

    async def repeat(model):
        await anyio.sleep(30)
        for tool, arguments in calls.values():
            with anyio.fail_after(600):
                while (answer := await model.call(tool, **arguments)).get("status") == "pending":
                    pass
            assert answer["ok"] or answer["error"]["code"] != "INTERNAL_ERROR", answer

    home.control.set_mining(True)
    for _ in range(2):  # a new transfer waits behind the unsent ones
        home.as_agent(repeat)


def effects(home):
    """Whatever can happen twice: payments, charged credits and opened doors."""
    credits = [each for each in home.control.book("credits") if each["change"] < 0]
    return [each["hash"] for each in home.control.payments()], len(credits), len(home.control.actions())


@pytest.mark.parametrize("file", BACKUPS, ids=name_of)
def test_a_restored_backup_repeats_nothing_that_the_old_copy_went_on_to_do(file, known, home):
    repeat_every_call(home, known)
    done = effects(home)
    home.home.rename(home.home.with_name("old computer"))

    assert "Spending is frozen" in restore(home, "restore", file)

    assert home.json("status")["frozen"] and home.json("audit", "verify")["ok"]
    home.command("unfreeze")
    repeat_every_call(home, known)
    assert effects(home) == done and len(done[0]) > 3


@pytest.mark.parametrize("file", KEY_BACKUPS, ids=name_of)
def test_a_backup_of_the_keys_reopens_the_unfinished_purchases(file, known, home):
    home.environ["PAIRWARDEN_PASSPHRASE"] = "the first one is forgotten"

    assert "open again" in restore(home, "keys", "restore", file)

    before = effects(home)
    repeat_every_call(home, known)
    assert effects(home) != before
    before = effects(home)
    repeat_every_call(home, known)
    assert effects(home) == before
