"""One home has one set of books, however a host spells it and whatever copies it."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from pairwarden.owner.doctor import folder
from pairwarden.settings.home import windows_home

SPELLINGS = (
    "${HOME}/my state",
    "$HOME/my state",
    "%USERPROFILE%/my state",
    "${userHome}/my state",
    "${env:PLACE}/my state",
    "{env:PLACE}/my state",
)


def databases(desk):
    return [path.parent.relative_to(desk.user).as_posix() for path in desk.user.rglob("pairwarden.db")]


@pytest.mark.slow
async def test_a_home_that_a_host_did_not_expand_is_the_real_one(ready):
    ready.run("freeze")

    async with ready.serve(PAIRWARDEN_HOME=SPELLINGS[0]) as model:
        await model.refused("FROZEN", "pair")
    for spelling in SPELLINGS[1:]:
        assert "already" in ready.run("freeze", PAIRWARDEN_HOME=spelling, PLACE=str(ready.user))
    assert "already" in ready.run("freeze", "--home", SPELLINGS[0], PAIRWARDEN_HOME="")
    assert databases(ready) == ["my state"]


@pytest.mark.slow
async def test_a_variable_that_is_not_set_is_refused_and_nothing_is_made(desk):
    async with desk.serve(PAIRWARDEN_HOME="${DATA}/pw") as model:
        assert "${DATA}, which is not set" in (await model.refused("NOT_CONFIGURED", "get_status"))["message"]
    assert "%DATA%" in desk.run("init", "--yes", "--home", "%DATA%/pw", status=1)
    assert [path.name for path in desk.user.iterdir()] == ["stderr.log"]


@pytest.mark.slow
def test_a_wallet_that_was_made_under_the_unexpanded_name_is_not_left_behind(ready):
    wallet, stray = ready.wallet(), ready.user / "${HOME}" / "my state"
    stray.parent.mkdir()
    ready.home.rename(stray)
    ready.shell["PAIRWARDEN_HOME"] = SPELLINGS[0]

    assert ready.wallet() == wallet and "did not expand" in ready.doctor()["store: warn"]

    shutil.copytree(stray, ready.home)
    assert "each has records of its own" in " ".join(ready.run("keys", status=1).split())


def swap_in_a_copy(home):
    """As a sync client settles a conflict."""
    (home / "pairwarden.db").rename(conflict := home / "pairwarden (conflicted copy 2026-03-01).db")
    shutil.copy(conflict, home / "pairwarden.db")


@pytest.mark.slow
@pytest.mark.parametrize("owner_freezes", [True, False])
async def test_a_server_whose_database_is_swapped_stops_before_signing(ready, market, owner_freezes):
    async with ready.serve() as model:
        await model.ok("pair")
        await model.buy("svc_price_feed_pro")
        order = await model.order("svc_price_feed_pro", idempotency_key="second")
        swap_in_a_copy(ready.home)
        if owner_freezes:
            ready.run("freeze")

        refusal = await model.refused("FROZEN", "place_order", **order)

        assert "was replaced while it was open" in refusal["message"] and len(market.control.authorizations()) == 1
    async with ready.serve() as model:  # a host starts it again
        await model.refused("FROZEN", "place_order", **order)
    warning = ready.doctor()["store: warn"]
    assert "conflicted copy" in warning and "was replaced" in warning
    assert "was replaced" in ready.run("status")
    ready.run("unfreeze")
    async with ready.serve() as model:
        await model.ok("place_order", **order)
        assert (await model.limits())["spent"] == "0.2"


@pytest.mark.slow
async def test_records_that_are_deleted_while_open_are_saved(ready):
    async with ready.serve() as model:
        await model.ok("pair")
        await model.buy("svc_price_feed_pro")
        (ready.home / "pairwarden.db").unlink()
        refusal = await model.refused("STORE_UNAVAILABLE", "get_status")

        [saved] = ready.home.glob("pairwarden.db.displaced-*[0-9]")
        assert saved.name in refusal["message"]
        saved.rename(ready.home / "pairwarden.db")  # as the next step says
        assert (await model.limits())["spent"] == "0.1"
    with closing(sqlite3.connect(ready.home / "pairwarden.db")) as database:
        assert database.execute("PRAGMA integrity_check").fetchone() == ("ok",)


@pytest.mark.slow
def test_doctor_warns_of_a_synced_folder(desk):
    shown = json.loads(desk.run("doctor", "--json", "--home", desk.user / "OneDrive - Acme" / "pw", status=1))
    assert [each["status"] for each in shown["checks"] if "synced by OneDrive" in each["message"]] == ["warn"]


def test_a_synced_folder_is_known_by_its_clients_files_also_through_a_link(tmp_path):
    (tmp_path / "shared" / "pw").mkdir(parents=True)
    (link := tmp_path / "link").symlink_to(tmp_path / "shared" / "pw")
    assert folder.sync_client(link) is None
    (tmp_path / "shared" / ".stfolder").mkdir()
    assert folder.sync_client(link) == "Syncthing"


def test_on_windows_a_new_home_is_outside_app_data_and_an_existing_one_is_still_used(tmp_path):
    outside, old = tmp_path / ".pairwarden", tmp_path / "AppData/Local/pairwarden"
    private = tmp_path / "AppData/Local/Packages/Claude_pzs8sxrjxfjjc/LocalCache/Local/pairwarden"

    def use(home):
        home.mkdir(parents=True)
        (home / "pairwarden.db").touch()
        assert windows_home(tmp_path, old) == home
        return " ".join(f"{each.message} {each.fix}" for each in folder.app_data(home, old))

    assert windows_home(tmp_path, old) == outside and not list(folder.app_data(outside, old))
    advice = use(private)
    assert "private to the app Claude_pzs8sxrjxfjjc" in advice and r"move the folder to %USERPROFILE%\.pair" in advice
    assert "a wallet of its own" in use(old)
    shutil.rmtree(private)
    assert "under AppData" in next(folder.app_data(old, old)).message
    assert use(outside) == ""
