"""Keys at rest, in real processes. Whatever is wrong, the answer is an error and never a new key."""

import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import ExitStack, closing

import anyio
import pytest

from tests.support import folder_keychain
from tests.support.desk import ADDRESS, KEY, PASSPHRASE

pytestmark = pytest.mark.slow


async def wallet_of(desk, **variables):
    async with desk.serve(**variables) as model:
        return (await model.ok("get_status"))["addresses"]["wallet"]


async def refusal(desk, code="KEYS_LOCKED", **variables):
    before = desk.keys()
    async with desk.serve(**variables) as model:
        error = await model.refused(code, "get_status")
    assert desk.keys() == before and "No new key was made" in error["message"]
    return error


async def test_a_keychain_that_works_is_locked_and_loses_its_entry(desk, tmp_path):
    keychain = tmp_path / "keychain"
    desk.shell |= folder_keychain.variables(keychain)
    (keychain / "locked").touch()
    assert "locked" in (await refusal(desk))["message"]
    assert not (desk.home / "vault.key").exists()

    (keychain / "locked").unlink()
    wallet = await wallet_of(desk)
    [entry] = keychain.iterdir()
    assert entry.read_bytes() not in desk.state_bytes()

    (keychain / "locked").touch()
    async with desk.serve() as model:
        await model.refused("KEYS_LOCKED", "get_status")
        (keychain / "locked").unlink()
        assert (await model.ok("get_status"))["addresses"]["wallet"] == wallet

    entry.unlink()
    assert "keys restore" in (await refusal(desk))["next_step"]
    assert not list(keychain.iterdir())


async def test_two_first_starts_leave_one_seal_and_one_keychain_entry(desk, tmp_path):
    desk.shell |= folder_keychain.variables(tmp_path / "keychain")
    wallets = []

    async def start():
        wallets.append(await wallet_of(desk, KEYCHAIN_MEET="2"))

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(start)
        tasks.start_soon(start)

    assert len(list(tmp_path.glob("arrived-*"))) == 2
    assert len(list((tmp_path / "keychain").iterdir())) == 1
    assert wallets == [await wallet_of(desk)] * 2 and len(desk.keys()["keys"]) == 2


async def test_a_passphrase_that_is_right_wrong_missing_or_in_a_file(desk):
    wallet = await wallet_of(desk, PAIRWARDEN_PASSPHRASE="caf\u00e9 au lait ")
    file = desk.user / "passphrase.txt"

    assert "wrong" in (await refusal(desk, PAIRWARDEN_PASSPHRASE=PASSPHRASE))["message"]
    assert "none is set" in (await refusal(desk, PAIRWARDEN_PASSPHRASE="${user_config.passphrase}"))["message"]
    assert str(file) in (await refusal(desk, PAIRWARDEN_PASSPHRASE_FILE=str(file)))["message"]
    file.write_text("cafe\u0301 au lait \r\n", encoding="utf-16")
    assert await wallet_of(desk, PAIRWARDEN_PASSPHRASE_FILE=str(file)) == wallet
    assert not (desk.home / "vault.key").exists()


async def test_a_key_file_that_is_gone_or_a_seal_that_is_gone(desk):
    wallet, file = await wallet_of(desk), desk.home / "vault.key"
    assert file.stat().st_mode & 0o077 == desk.home.stat().st_mode & 0o077 == 0
    moved = file.rename(desk.user / "moved")

    assert "vault.key" in (await refusal(desk))["message"]
    assert not file.exists()
    moved.rename(file)
    assert await wallet_of(desk) == wallet

    with closing(sqlite3.connect(desk.home / "pairwarden.db")) as database, database:
        database.execute("DELETE FROM facts WHERE name = 'seal'")
    await refusal(desk, "STORE_UNAVAILABLE")


async def test_a_key_from_a_variable_that_goes_missing_is_not_replaced(desk):
    assert await wallet_of(desk, PEAQOS_PRIVATE_KEY=f' "{KEY}" ') == ADDRESS

    for missing in ("", "${user_config.key}"):
        assert ADDRESS in (await refusal(desk, "NOT_CONFIGURED", PEAQOS_PRIVATE_KEY=missing))["message"]
    assert ADDRESS in desk.run("init", "--yes", status=1)


async def test_nothing_secret_is_readable_in_the_state_folder(desk, market):
    desk.shell["PAIRWARDEN_PASSPHRASE"] = PASSPHRASE
    desk.run("init", "--yes", "--url", market.url, "--per-transaction", "1", "--daily", "1", PEAQOS_PRIVATE_KEY=KEY)
    async with desk.serve(PAIRWARDEN_LOG_LEVEL="debug") as model:
        await model.ok("pair")
        await model.buy("svc_price_feed")
        state = desk.state_bytes()

    sent = market.control.secrets_seen()
    assert len(sent) >= 2  # a pairing token and a payment
    assert not [secret for secret in (*sent, KEY, PASSPHRASE) if secret.encode() in state]
    assert bytes.fromhex(KEY) not in state


@pytest.fixture
def secret_service(tmp_path_factory):
    """GNOME Keyring on a session bus of its own, at the usual place below a runtime folder."""
    if not all(map(shutil.which, ("dbus-daemon", "dbus-send", "gnome-keyring-daemon"))):
        pytest.skip("needs dbus and gnome-keyring")
    runtime = tmp_path_factory.mktemp("run")
    address = f"unix:path={runtime}/bus"
    (runtime / "bus.conf").write_text(
        f"<busconfig><type>session</type><listen>{address}</listen><policy context='default'>"
        "<allow send_destination='*'/><allow receive_sender='*'/><allow own='*'/></policy></busconfig>"
    )
    env = {"HOME": str(runtime), "XDG_RUNTIME_DIR": str(runtime), "DBUS_SESSION_BUS_ADDRESS": address}
    with ExitStack() as stack:

        def start(program, *arguments, **pipes):
            process = stack.enter_context(subprocess.Popen([shutil.which(program), *arguments], env=env, **pipes))
            stack.callback(process.kill)
            return process

        bus = start("dbus-daemon", f"--config-file={runtime}/bus.conf", "--print-address", stdout=subprocess.PIPE)
        bus.stdout.readline()
        daemon = start(
            "gnome-keyring-daemon", "--foreground", "--unlock", "--components=secrets", stdin=subprocess.PIPE
        )
        daemon.stdin.write(b"login password")
        daemon.stdin.close()
        ping = [shutil.which("dbus-send"), "--print-reply", "--dest=org.freedesktop.secrets", "/"]
        deadline = time.monotonic() + 60
        while subprocess.run([*ping, "org.freedesktop.DBus.Peer.Ping"], env=env, capture_output=True).returncode:
            assert time.monotonic() < deadline and daemon.poll() is None
            time.sleep(0.05)
        yield env


@pytest.mark.skipif(sys.platform != "linux", reason="the Secret Service is Linux's")
async def test_a_real_secret_service_is_found_by_a_host_that_passes_no_bus_address(desk, secret_service):
    del desk.shell["PYTHON_KEYRING_BACKEND"]
    desk.shell["XDG_RUNTIME_DIR"] = secret_service["XDG_RUNTIME_DIR"]
    desk.run("init", "--yes", DBUS_SESSION_BUS_ADDRESS=secret_service["DBUS_SESSION_BUS_ADDRESS"])
    assert desk.keys()["custody"] == "keychain"

    assert await wallet_of(desk) == desk.wallet()
    error = await refusal(desk, XDG_RUNTIME_DIR=str(desk.user))
    assert "DBUS_SESSION_BUS_ADDRESS" in error["next_step"]
