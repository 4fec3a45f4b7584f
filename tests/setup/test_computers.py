"""Computers as people have them: odd drives, keychains that hang, WSL, and editors with a code page."""

import errno
import json
import os
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor

import keyring
import pytest

from pairwarden.errors import PairwardenError
from pairwarden.files import write_private
from pairwarden.settings.editing import edit_config
from pairwarden.settings.environment import read_env_file
from pairwarden.settings.installation import Installation
from pairwarden.store import keychain
from tests.support import folder_keychain
from tests.support.desk import PASSPHRASE
from tests.support.rig import HELLO, Rig
from tests.support.terminal import paste
from tests.support.waiting import together


@pytest.fixture
def no_hard_links(monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")  # as FAT and VirtualBox's shared folders do

    monkeypatch.setattr(os, "link", refuse)


async def test_a_home_folder_with_no_hard_links_works(rig, no_hard_links):
    async with rig.serve() as model:
        await model.ok("pair")
        assert (await model.buy("svc_price_feed"))["result"]


def test_with_no_hard_links_the_first_of_many_writers_still_wins(tmp_path, no_hard_links):
    def write(number):
        write_private(tmp_path / "key", b"%d" % number, replace=False)
        return (tmp_path / "key").read_bytes()

    with ThreadPoolExecutor(8) as threads:
        assert len(set(threads.map(write, range(32)))) == 1
    assert [path.name for path in tmp_path.iterdir()] == ["key"]


async def test_a_keychain_that_waits_is_keys_locked_until_it_answers(tmp_path, monkeypatch):
    monkeypatch.setenv("KEYCHAIN_FOLDER", folder_keychain.variables(tmp_path / "keychain")["KEYCHAIN_FOLDER"])
    monkeypatch.setattr(keyring.core, "_keyring_backend", folder_keychain.FolderKeychain())
    rig, prompt = Rig(tmp_path / "home"), tmp_path / "keychain" / "prompting"
    async with rig.serve() as model:
        wallet = (await model.ok("get_status"))["addresses"]["wallet"]

    prompt.touch()
    async with rig.serve() as model:
        with monkeypatch.context() as impatient:
            impatient.setattr(keychain, "WAIT_SECONDS", 0.2)
            impatient.setattr(keychain, "WAIT_SECONDS_IN_TERMINAL", 0.2)
            for error in await together(*(model.refused("KEYS_LOCKED", "get_status") for _ in range(3))):
                assert "did not answer" in error["message"] and "prompt" in error["next_step"]
        prompt.unlink()
        assert (await model.ok("get_status"))["addresses"]["wallet"] == wallet
    rig.sandbox.close()


@pytest.mark.slow
def test_a_server_exits_while_its_keychain_waits(desk, tmp_path):
    desk.shell |= folder_keychain.variables(tmp_path / "keychain")
    os.mkfifo(entry := tmp_path / "keychain" / "arrivals")
    (tmp_path / "keychain" / "prompting").touch()
    messages = [
        {"id": 0, "method": "initialize", "params": HELLO},
        {"method": "notifications/initialized"},
        {"id": 1, "method": "tools/call", "params": {"name": "get_status"}},
    ]
    with desk.start("serve") as server:
        server.stdin.writelines(json.dumps({"jsonrpc": "2.0", **message}) + "\n" for message in messages)
        server.stdin.flush()
        entry.read_bytes()  # until the keychain has been asked
        try:
            server.communicate(timeout=120)
        finally:
            server.kill()
    assert server.returncode == 0


@pytest.mark.slow
def test_doctors_advice_works_where_there_is_no_keychain(desk):
    desk.run("init", "--yes")
    (file := desk.user / "passphrase").write_text(PASSPHRASE)

    advice = desk.doctor(status=1)["keys: warn"]

    done = paste(advice, replacing=(" FILE", f" {file}"))
    assert done.returncode == 0, done.stderr
    assert desk.keys()["custody"] == "passphrase"


@pytest.mark.slow
def test_under_wsl_the_entry_is_written_where_windows_reads_it(desk, tmp_path):
    desk.shell |= {"WSL_DISTRO_NAME": "Ubuntu-24.04"}
    assert "--config-file /mnt/c/" in desk.run("install", "claude-desktop", status=1)
    assert not desk.host_file.exists()

    user, programs = tmp_path / "c" / "Users" / "Zoë", tmp_path / "programs"
    for folder in (user / "AppData" / "Roaming", user / "AppData" / "Local", programs):
        folder.mkdir(parents=True)
    for name, source in {
        "cmd.exe": r"side = 'Local' if 'LOCAL' in sys.argv[-1] else 'Roaming'; "
        r"sys.stdout.buffer.write(f'C:\\Users\\Zoë\\AppData\\{side}\r\n'.encode('utf-16-le'))",
        "wslpath": rf"print({str(tmp_path / 'c')!r} + sys.argv[-1][2:].replace('\\', '/'))",
    }.items():
        (programs / name).write_text(f"#!{sys.executable}\nimport sys; {source}\n", encoding="utf-8")
        (programs / name).chmod(0o700)
    desk.shell["PATH"] += f"{os.pathsep}{programs}"

    desk.run("install", "claude-desktop")

    written = json.loads((user / "AppData/Roaming/Claude/claude_desktop_config.json").read_text())
    entry = written["mcpServers"]["pairwarden"]
    assert [entry["command"], *entry["args"][:3]] == ["wsl.exe", "--distribution", "Ubuntu-24.04", "--exec"]
    assert entry["args"][-2:] == ["--home", str(desk.home)]
    assert "Claude Desktop starts the server" in desk.doctor(status=1)["hosts: ok"]


@pytest.mark.parametrize(
    ("code_page", "comment"), [("cp1252", "café, 5 €"), ("cp1251", "лимит"), ("shift_jis", "予算表")]
)
def test_a_code_page_does_not_matter_in_comments(tmp_path, code_page, comment):
    (tmp_path / "config.toml").write_text(f'# {comment}\r\n[limits]\r\ndaily = "7" # {comment}\r\n', encoding=code_page)
    (tmp_path / ".env").write_text(f"# {comment}\nPAIRWARDEN_DAILY_LIMIT=7\n", encoding=code_page)
    installation = Installation(tmp_path, {})

    assert installation.settings.limits.daily == 7
    assert read_env_file(tmp_path / ".env") == {"PAIRWARDEN_DAILY_LIMIT": "7"}
    edit_config(installation, {"limits": {"daily": "8"}})
    assert tomllib.loads(installation.config_file.read_text(encoding="utf-8")) == {"limits": {"daily": "8"}}


def test_a_code_page_is_never_guessed_for_a_value(tmp_path):
    for byte in range(128, 256):
        (tmp_path / "config.toml").write_bytes(b'[keys]\npassphrase = "long enough %c"\n' % byte)
        with pytest.raises(PairwardenError, match="line 2 is not valid UTF-8"):
            Installation(tmp_path, {}).settings  # noqa: B018
