"""Under WSL a desktop host is a Windows program: its settings are on the Windows side, and wsl.exe starts us."""

import re
import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path

from pairwarden.errors import PairwardenError

LAUNCHER = "wsl.exe"

# A project's file on a Windows drive may well be read from this side, so only the user-wide places count.
_WINDOWS_SETTINGS = re.compile(r".*/AppData/|(?:/mnt)?/[a-z]/Users/[^/]+/\.[\w.]+(?:/[^/]+)?$")


def distribution(environ: Mapping[str, str]) -> str | None:
    return environ.get("WSL_DISTRO_NAME") or None


def is_windows_settings(path: Path) -> bool:
    return _WINDOWS_SETTINGS.match(path.as_posix()) is not None


def windows_folders(environ: Mapping[str, str]) -> dict[str, str]:
    """APPDATA and LOCALAPPDATA of the Windows user, as paths on this side."""
    try:
        # /u writes UTF-16, so that a user name with an accent survives any code page.
        spelt = {
            name: _output(environ, "cmd.exe", "/u", "/d", "/c", f"echo %{name}%").decode("utf-16-le").strip()
            for name in ("APPDATA", "LOCALAPPDATA")
        }
        folders = {name: _output(environ, "wslpath", "-u", path).decode().strip() for name, path in spelt.items()}
        if all(Path(folder).is_absolute() and Path(folder).is_dir() for folder in folders.values()):
            return folders
    except (OSError, ValueError, subprocess.SubprocessError):
        pass
    raise PairwardenError(
        "NOT_CONFIGURED",
        "This is WSL, where the host is a Windows program, and Windows did not say where its settings are.",
        next_step="Name the file, as in "
        "--config-file /mnt/c/Users/NAME/AppData/Roaming/Claude/claude_desktop_config.json",
    )


def launch_arguments(name: str, command: list[str]) -> list[str]:
    return ["--distribution", name, "--exec", *command]


def launched_command(command: str, arguments: list[str]) -> list[str] | None:
    """What an entry that `launch_arguments` made runs on this side."""
    if command == LAUNCHER and "--exec" in arguments[:-1]:
        return arguments[arguments.index("--exec") + 1 :]
    return None


def _output(environ: Mapping[str, str], program: str, *arguments: str) -> bytes:
    if (found := shutil.which(program, path=environ.get("PATH"))) is None:
        raise FileNotFoundError(program)
    return subprocess.run(
        [found, *arguments], stdin=subprocess.DEVNULL, capture_output=True, check=True, timeout=20
    ).stdout
