"""Which folder is the home. Every spelling of it must lead to one set of books, since each set allows a full budget."""

import os
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from pairwarden.errors import PairwardenError
from pairwarden.files import expand_user
from pairwarden.settings.values import is_unset, tidy

DATABASE_FILE = "pairwarden.db"
SANDBOX_FOLDER = "sandbox"

# As shells, cmd.exe, PowerShell, VS Code and opencode write a variable.
_VARIABLE = re.compile(r"\$\{(?:env:)?([^}]*)\}|\{env:([^}]*)\}|%([A-Za-z_][\w()]*)%|\$(?:env:)?([A-Za-z_]\w*)")
_USER_FOLDER = ("HOME", "USERPROFILE", "userHome")


def home_folder(environ: Mapping[str, str] = os.environ) -> Path:
    # Relative to the user's folder, since a host's working directory is arbitrary.
    return named_home(environ.get("PAIRWARDEN_HOME", ""), environ, Path.home(), "PAIRWARDEN_HOME")


def named_home(name: str, environ: Mapping[str, str], start: Path, origin: str) -> Path:
    """The folder with its variables expanded, since many hosts pass them as they stand."""
    name = tidy(name)
    as_written = default_home() if is_unset(name) else start / expand_user(name)
    if not _VARIABLE.search(name):
        return as_written
    text = _VARIABLE.sub(lambda found: _value(found[found.lastindex or 0], environ) or found[0], name)
    if unknown := _VARIABLE.search(text):
        if is_unset(name) or has_records(as_written) or os.path.exists(as_written / "config.toml"):  # noqa: PTH110
            return as_written
        raise PairwardenError(
            "NOT_CONFIGURED",
            f"{origin} holds {unknown[0]}, which is not set here. No folder and no key was made.",
            next_step="Ask the owner to write the folder's full path there.",
        )
    expanded = start / expand_user(text)
    if not has_records(as_written):
        return expanded
    if has_records(expanded) and not expanded.samefile(as_written):
        raise PairwardenError(
            "NOT_CONFIGURED",
            f"{origin} can mean {expanded} or {as_written}, and each has records of its own. Nothing is spent.",
            next_step=f"Ask the owner to write the full path of {expanded} there. The other folder may hold money: "
            "give it a plain name, and open it with --home.",
        )
    return as_written  # where earlier versions kept the wallet


def is_default_home(home: Path) -> bool:
    """Whether a command finds it without --home, in this shell and in a new one."""
    with suppress(PairwardenError):
        return home == default_home() == home_folder()
    return False


def default_home() -> Path:
    return windows_home(Path.home(), app_data_home()) if sys.platform == "win32" else app_data_home()


def app_data_home() -> Path:
    import platformdirs

    return platformdirs.user_data_path("pairwarden", appauthor=False)


def windows_home(user_folder: Path, in_app_data: Path) -> Path:
    """What a server of an MSIX host creates under AppData is private to that host, and is deleted with it."""
    outside = user_folder / ".pairwarden"
    known = (outside, in_app_data, *private_copies(in_app_data))
    in_use = [*filter(has_records, known), *(folder for folder in known if (folder / "config.toml").exists())]
    return next(iter(in_use), outside)


def private_copies(in_app_data: Path) -> list[Path]:
    """Where Windows has put what packaged apps wrote to that folder of LOCALAPPDATA."""
    return sorted((in_app_data.parent / "Packages").glob(f"*/LocalCache/Local/{in_app_data.name}"))


def has_records(home: Path) -> bool:
    return any(os.path.exists(folder / DATABASE_FILE) for folder in (home, home / SANDBOX_FOLDER))  # noqa: PTH110


def has_variable(path: Path) -> bool:
    return _VARIABLE.search(str(path)) is not None


def _value(name: str, environ: Mapping[str, str]) -> str | None:
    return environ.get(name) or (str(Path.home()) if name in _USER_FOLDER else None)
