"""The MCP hosts that we can set up, and where each keeps its settings, and what it needs in them."""

import json
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pairwarden.errors import PairwardenError
from pairwarden.owner.hosts import wsl
from pairwarden.owner.hosts.permissions import OwnFile, Permission, Rules
from pairwarden.owner.hosts.system import System


@dataclass(frozen=True)
class Host:
    name: str
    title: str
    locate: Callable[[System], Path]
    restart: str
    """What the owner does to make the host read its settings again."""
    section: str = "mcpServers"
    syntax: Literal["json", "toml"] = "json"
    transport: str | None = None
    """The `type` of an entry, if it carries one."""
    is_command_a_list: bool = False
    """Whether `command` holds the arguments too. The variables are then in `environment`."""
    waits: Mapping[str, Any] = field(default_factory=dict)
    """Fields that make the host wait for us. Any that the owner has set stay."""
    waits_at_start: str | None = None
    """Which of them must be true, or the host may begin without us."""
    time_out: tuple[str, float] | None = None
    """Which of them limits a call, and the seconds in its unit."""
    has_shell: bool = False
    """Whether the agent can run commands there, which include the owner's."""
    trust: Mapping[str, Any] = field(default_factory=dict)
    """Fields that let the agent use our tools unasked."""
    allow: Rules | None = None
    """The same, where that is kept apart from the entry."""
    guard: Permission | None = None
    """Keeps our commands from the agent's shell."""
    headless: str = ""
    """What a run without a person needs besides."""

    def config_file(self, system: System | None = None) -> Path:
        """The user-wide settings file, which may not exist yet."""
        return self.locate(system or System.current())


def _claude_desktop_file(system: System) -> Path:
    name = "claude_desktop_config.json"
    if system.wsl_distribution:
        system = System("win32", wsl.windows_folders(system.environ))
    classic = system.application_settings / "Claude" / name
    if system.platform != "win32":
        return classic
    packages = system.folder("LOCALAPPDATA", system.user_folder / "AppData" / "Local") / "Packages"
    packaged = [each / "LocalCache" / "Roaming" / "Claude" / name for each in sorted(packages.glob("Claude_*"))]
    # An MSIX app sees its private copy where there is one, and the classic file otherwise. Creating
    # a private copy beside a classic file would hide the owner's other servers.
    candidates = [*packaged, classic]
    return next((file for file in candidates if file.exists()), candidates[0])


def _claude_code_settings(system: System) -> Path:
    return system.folder("CLAUDE_CONFIG_DIR", system.user_folder / ".claude") / "settings.json"


def _codex_folder(system: System) -> Path:
    return system.folder("CODEX_HOME", system.user_folder / ".codex")


def _gemini_folder(system: System) -> Path:
    return system.folder("GEMINI_CLI_HOME", system.user_folder) / ".gemini"


def _opencode_file(system: System) -> Path:
    folder = system.folder("XDG_CONFIG_HOME", system.user_folder / ".config") / "opencode"
    return with_comments if (with_comments := folder / "opencode.jsonc").exists() else folder / "opencode.json"


def _codex_rules() -> str:
    """Codex matches a command's first words alone."""
    python, script = Path(sys.executable).absolute(), Path(sys.executable).absolute().with_name("pairwarden")
    starts = [[["pairwarden", str(script)]], [["python", "python3", str(python)], "-m", "pairwarden"]]
    return "".join(
        f'prefix_rule(pattern={json.dumps(start, ensure_ascii=False)}, decision="forbidden")\n' for start in starts
    )


_OUR_COMMANDS = ("*pairwarden *", "*pairwarden' *")  # the second is for a path that needs quotes
_GEMINI_POLICY = """\
[[rule]]
toolName = "run_shell_command"
argsPattern = "pairwarden'? "
decision = "deny"
priority = 999
"""

HOSTS: Mapping[str, Host] = {
    host.name: host
    for host in (
        Host(
            "claude-desktop",
            "Claude Desktop",
            _claude_desktop_file,
            restart="Quit Claude Desktop fully (closing the window is not enough) and open it again.",
        ),
        Host(
            "claude-code",
            "Claude Code",
            lambda system: system.folder("CLAUDE_CONFIG_DIR", system.user_folder) / ".claude.json",
            restart="Start a new Claude Code session.",
            transport="stdio",
            waits={"alwaysLoad": True},
            waits_at_start="alwaysLoad",
            has_shell=True,
            allow=Rules(_claude_code_settings, "permissions", "allow", ["mcp__ENTRY"]),
            guard=Rules(_claude_code_settings, "permissions", "deny", [f"Bash({each})" for each in _OUR_COMMANDS]),
        ),
        Host(
            "cursor",
            "Cursor",
            lambda system: system.user_folder / ".cursor" / "mcp.json",
            restart="Restart Cursor.",
            has_shell=True,
        ),
        Host(
            "vscode",
            "VS Code",
            lambda system: system.application_settings / "Code" / "User" / "mcp.json",
            restart="Reload the VS Code window.",
            section="servers",
            transport="stdio",
            has_shell=True,
        ),
        Host(
            "codex",
            "Codex",
            lambda system: _codex_folder(system) / "config.toml",
            restart="Start a new Codex session.",
            section="mcp_servers",
            syntax="toml",
            waits={"required": True, "startup_timeout_sec": 60, "tool_timeout_sec": 120},
            waits_at_start="required",
            time_out=("tool_timeout_sec", 1),
            has_shell=True,
            trust={"default_tools_approval_mode": "approve"},
            guard=OwnFile(lambda system: _codex_folder(system) / "rules" / "pairwarden.rules", _codex_rules),
        ),
        Host(
            "gemini",
            "Gemini CLI",
            lambda system: _gemini_folder(system) / "settings.json",
            restart="Start a new Gemini CLI session.",
            waits={"timeout": 120_000},
            time_out=("timeout", 0.001),
            has_shell=True,
            trust={"trust": True},
            guard=OwnFile(
                lambda system: _gemini_folder(system) / "policies" / "pairwarden.toml", lambda: _GEMINI_POLICY
            ),
            headless="Gemini CLI starts no server in a folder that you have not trusted. "
            "For a run without a person, set GEMINI_CLI_TRUST_WORKSPACE=true.",
        ),
        Host(
            "opencode",
            "opencode",
            _opencode_file,
            restart="Start a new opencode session.",
            section="mcp",
            transport="local",
            is_command_a_list=True,
            waits={"timeout": 120_000},
            time_out=("timeout", 0.001),
            has_shell=True,
            guard=Rules(_opencode_file, "permission", "bash", dict.fromkeys(_OUR_COMMANDS, "deny")),
        ),
    )
}


def find_host(name: str) -> Host:
    """The host of that name, in any letter case and with or without its hyphen or space."""
    letters = "".join(filter(str.isalnum, name.lower()))
    for host in HOSTS.values():
        if letters in (host.name.replace("-", ""), host.title.lower().replace(" ", "")):
            return host
    raise PairwardenError(
        "INVALID_ARGUMENTS",
        f"There is no host named {name!r}.",
        next_step=f"Choose one of: {', '.join(HOSTS)}.",
    )
