"""`install` and `uninstall` from the command line, and the entry that they write."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from mcp import Client, StdioServerParameters

from pairwarden.owner.hosts import HOSTS, System, install_entry, read_entry

SERVE = ["-P", "-m", "pairwarden", "serve"]
DESKTOP = "Claude/claude_desktop_config.json"
MSIX = "AppData/Local/Packages/Claude_pzs8sxrjxfjjc/LocalCache/Roaming"


@pytest.fixture
def pairwarden(tmp_path):
    """Runs the command line as a user whose whole world is the temporary folder."""

    def run(*arguments, python=sys.executable, **variables):
        env = {"HOME": str(tmp_path), "PAIRWARDEN_HOME": str(tmp_path / "my state"), **variables}
        command = [python, "-m", "pairwarden", *arguments]
        return subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, text=True, timeout=120)

    return run


@pytest.mark.parametrize(
    ("name", "section", "extra"),
    [
        ("claude-desktop", "mcpServers", {}),
        ("claude-code", "mcpServers", {"type": "stdio", "alwaysLoad": True}),
        ("cursor", "mcpServers", {}),
        ("vscode", "servers", {"type": "stdio"}),
        ("codex", "mcp_servers", {"required": True, "startup_timeout_sec": 60, "tool_timeout_sec": 120}),
        ("gemini", "mcpServers", {"timeout": 120_000}),
    ],
)
def test_each_host_gets_its_own_shape_and_no_secret(pairwarden, tmp_path, name, section, extra):
    file = HOSTS[name].config_file(System(sys.platform, {"HOME": str(tmp_path)}))
    load = tomllib.loads if name == "codex" else json.loads

    installed = pairwarden("install", name, PEAQOS_API_KEY="planted-key", PEAQOS_PRIVATE_KEY="ab" * 32)

    assert str(file) in installed.stdout, installed.stderr
    entry = {"command": sys.executable, "args": SERVE, "env": {"PAIRWARDEN_HOME": str(tmp_path / "my state")}}
    assert load(file.read_text()) == {section: {"pairwarden": {**entry, **extra}}}
    assert "Removed" in pairwarden("uninstall", name).stdout
    assert not load(file.read_text()).get(section)


def test_the_sandbox_entry_lives_beside_the_real_one(pairwarden, tmp_path):
    file, host = tmp_path / "project.json", HOSTS["claude-desktop"]
    pairwarden("install", "Claude Desktop", "--config-file", "project.json")
    pairwarden("install", "claude-desktop", "--config-file", "~/project.json", "--sandbox", "--home", "play")
    pairwarden("uninstall", "claude-desktop", "--config-file", file)

    sandbox = read_entry(host, file, sandbox=True)
    assert (sandbox.args, sandbox.env) == ([*SERVE, "--sandbox"], {"PAIRWARDEN_HOME": str(tmp_path / "play")})
    assert read_entry(host, file) is None


def test_a_command_with_nothing_to_do_says_so_and_writes_nothing(pairwarden, tmp_path):
    assert "no entry named pairwarden" in pairwarden("uninstall", "cursor").stdout
    assert not (tmp_path / ".cursor").exists()
    assert "Installed" in pairwarden("install", "cursor").stdout
    assert "up to date" in pairwarden("install", "cursor").stdout
    assert [file.name for file in (tmp_path / ".cursor").iterdir()] == ["mcp.json"]


def test_mistakes_get_a_message_and_no_traceback(pairwarden, tmp_path):
    (tmp_path / "broken.json").write_text('{\n"a": 1\n"b": 2}')
    unknown = pairwarden("install", "claude")
    broken = pairwarden("install", "cursor", "--config-file", "broken.json")
    assert (unknown.returncode, broken.returncode) == (1, 1)
    assert "claude-desktop, claude-code, cursor, vscode, codex" in unknown.stderr
    assert "broken.json, line 2: a comma" in broken.stderr
    assert "Traceback" not in unknown.stderr + broken.stderr


@pytest.mark.parametrize(
    ("name", "platform", "variable", "expected"),
    [
        ("claude-desktop", "darwin", None, f"Library/Application Support/{DESKTOP}"),
        ("claude-desktop", "linux", None, f".config/{DESKTOP}"),
        ("claude-desktop", "linux", "XDG_CONFIG_HOME", f"moved/{DESKTOP}"),
        ("claude-desktop", "win32", None, f"AppData/Roaming/{DESKTOP}"),
        ("claude-desktop", "win32", "APPDATA", f"moved/{DESKTOP}"),
        ("vscode", "darwin", "XDG_CONFIG_HOME", "Library/Application Support/Code/User/mcp.json"),
        ("vscode", "linux", None, ".config/Code/User/mcp.json"),
        ("vscode", "win32", "APPDATA", "moved/Code/User/mcp.json"),
        ("claude-code", "linux", "CLAUDE_CONFIG_DIR", "moved/.claude.json"),
        ("codex", "darwin", "CODEX_HOME", "moved/config.toml"),
        *[
            (name, platform, None, file)
            for platform in ("darwin", "linux", "win32")
            for name, file in [
                ("claude-code", ".claude.json"),
                ("cursor", ".cursor/mcp.json"),
                ("codex", ".codex/config.toml"),
            ]
        ],
    ],
)
def test_the_settings_file_is_found_on_each_platform(tmp_path, name, platform, variable, expected):
    environ = {"USERPROFILE" if platform == "win32" else "HOME": str(tmp_path), "XDG_CONFIG_HOME": ""}
    if variable:
        environ[variable] = str(tmp_path / "moved")
    assert HOSTS[name].config_file(System(platform, environ)) == tmp_path / expected


@pytest.mark.parametrize(
    ("existing", "expected"),
    [([], MSIX), (["AppData/Roaming"], "AppData/Roaming"), (["AppData/Roaming", MSIX], MSIX)],
)
def test_an_msix_install_gets_the_file_that_it_reads(tmp_path, existing, expected):
    (tmp_path / MSIX).mkdir(parents=True)
    for folder in existing:
        (tmp_path / folder / DESKTOP).parent.mkdir(parents=True)
        (tmp_path / folder / DESKTOP).write_text("{}")
    windows = System("win32", {"USERPROFILE": str(tmp_path)})
    assert HOSTS["claude-desktop"].config_file(windows) == tmp_path / expected / DESKTOP


@pytest.mark.parametrize("name", ["cursor", "codex"])
def test_a_windows_path_is_escaped(tmp_path, name):
    home = tmp_path / 'C:\\Users\\Zoë "Z" O\'Neil\\new'
    install_entry(HOSTS[name], tmp_path / "settings", home)
    assert read_entry(HOSTS[name], tmp_path / "settings").env == {"PAIRWARDEN_HOME": str(home)}


@pytest.mark.parametrize("mode", ["legacy", "auto"])
@pytest.mark.parametrize("sandbox", [False, True])
@pytest.mark.slow
async def test_the_entry_starts_with_no_path_from_a_spaced_folder_in_a_strangers_project(
    pairwarden, tmp_path, sandbox, mode
):
    (tmp_path / "My Programs").symlink_to(sys.prefix)
    python = tmp_path / "My Programs" / Path(sys.executable).relative_to(sys.prefix)
    pairwarden("install", "cursor", *(["--sandbox"] if sandbox else []), python=python)
    entry = read_entry(HOSTS["cursor"], tmp_path / ".cursor" / "mcp.json", sandbox=sandbox)
    lookalike = tmp_path / "project" / "pairwarden"
    lookalike.mkdir(parents=True)
    (lookalike / "__init__.py").write_text("raise SystemExit('the wrong package was imported')")

    env = {**entry.env, "PATH": "", "HOME": str(tmp_path)}
    server = StdioServerParameters(command=entry.command, args=entry.args, env=env, cwd=lookalike.parent)
    async with Client(server, mode=mode) as client:
        tools = [tool.name for tool in (await client.list_tools()).tools]

    assert entry.command == str(python)
    assert "place_order" in tools
