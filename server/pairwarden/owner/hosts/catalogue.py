"""The MCP hosts that we can set up, and where each keeps its settings on each platform."""

import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

from pairwarden.errors import PairwardenError
from pairwarden.owner.hosts import wsl


@dataclass(frozen=True)
class System:
    """The platform, as `sys.platform` names it, and the environment of the user whose hosts these are."""

    platform: str
    environ: Mapping[str, str]

    @classmethod
    def current(cls) -> Self:
        return cls(sys.platform, os.environ)

    def folder(self, variable: str, default: Path) -> Path:
        """The folder that a variable names. A relative one is ignored, as the XDG specification asks."""
        named = Path(self.environ.get(variable, ""))
        return named if named.is_absolute() else default

    @property
    def wsl_distribution(self) -> str | None:
        return wsl.distribution(self.environ) if self.platform == "linux" else None

    @property
    def user_folder(self) -> Path:
        return self.folder("USERPROFILE" if self.platform == "win32" else "HOME", Path.home())

    @property
    def application_settings(self) -> Path:
        if self.platform == "darwin":
            return self.user_folder / "Library" / "Application Support"
        if self.platform == "win32":
            return self.folder("APPDATA", self.user_folder / "AppData" / "Roaming")
        return self.folder("XDG_CONFIG_HOME", self.user_folder / ".config")


@dataclass(frozen=True)
class Host:
    name: str
    title: str
    locate: Callable[[System], Path]
    restart: str
    """What the owner does to make the host read its settings again."""
    section: str = "mcpServers"
    syntax: Literal["json", "toml"] = "json"
    names_transport: bool = False
    """Whether an entry carries `"type": "stdio"`."""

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
            names_transport=True,
        ),
        Host(
            "cursor",
            "Cursor",
            lambda system: system.user_folder / ".cursor" / "mcp.json",
            restart="Restart Cursor.",
        ),
        Host(
            "vscode",
            "VS Code",
            lambda system: system.application_settings / "Code" / "User" / "mcp.json",
            restart="Reload the VS Code window.",
            section="servers",
            names_transport=True,
        ),
        Host(
            "codex",
            "Codex",
            lambda system: system.folder("CODEX_HOME", system.user_folder / ".codex") / "config.toml",
            restart="Start a new Codex session.",
            section="mcp_servers",
            syntax="toml",
        ),
    )
}


def find_host(name: str) -> Host:
    """The host of that name, in any letter case and with or without its hyphen or space."""
    letters = "".join(filter(str.isalnum, name.lower()))
    for host in HOSTS.values():
        if host.name.replace("-", "") == letters:
            return host
    raise PairwardenError(
        "INVALID_ARGUMENTS",
        f"There is no host named {name!r}.",
        next_step=f"Choose one of: {', '.join(HOSTS)}.",
    )
