"""One home folder, real or sandbox, and the settings that it has right now."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pairwarden.settings.home import SANDBOX_FOLDER, is_default_home
from pairwarden.settings.loading import Layers, broken_settings, read_config
from pairwarden.settings.model import Settings

DEFAULT_AGENT = "default"  # the one agent of a server on stdio

# The sandbox rehearses the owner's rules in the owner's host, and never sees the real market, keys or database.
SHARED_WITH_SANDBOX = ("limits", "approvals", "notifications", "tools", "results", "files")

_COMMAND = re.compile(r"`pairwarden ([^`]+)`")


class Installation:
    def __init__(
        self,
        home: Path,
        environ: Mapping[str, str] = os.environ,
        sandbox_defaults: Mapping[str, Any] | None = None,
    ) -> None:
        self.home = home
        self.environ = environ
        self.sandbox = sandbox_defaults is not None
        self.in_terminal = False  # an owner's command, whose environment is the shell's and not a host's
        self.state_folder = home / SANDBOX_FOLDER if self.sandbox else home
        self.config_file = self.state_folder / "config.toml"
        self._sandbox_defaults = sandbox_defaults
        self._files = tuple({home / "config.toml", self.config_file})
        self._loaded: tuple[object, Settings] | None = None

    @property
    def settings(self) -> Settings:
        """Read again whenever a file has changed. Raises NOT_CONFIGURED for as long as they are broken."""
        stamp = [_stamp(file) for file in self._files]
        if self._loaded is None or self._loaded[0] != stamp:
            self._loaded = (stamp, self.settings_with(read_config(self.config_file)))
        return self._loaded[1]

    @property
    def database_url(self) -> str | None:
        """Read apart from the rest, so that a mistake in another table cannot keep the owner from freezing."""
        if self.sandbox:
            return None
        url = self.settings_of_table("database").database.url
        return url.get_secret_value() if url else None

    def settings_of_table(self, name: str, tables: Mapping[str, Any] | None = None) -> Settings:
        """Only that table and its variables, whatever is wrong with the others. `tables` stand in for the file."""
        tables = read_config(self.config_file) if tables is None else tables
        layers = Layers()
        layers.add({name: tables.get(name, {})}, str(self.config_file))
        layers.add_environment(self.environ, () if self.sandbox else (name,))
        return layers.settings()

    def seen_with(self, environ: Mapping[str, str]) -> "Installation":
        """The same folder under another environment, such as the bare one of a desktop host."""
        other = Installation(self.home, environ, self._sandbox_defaults)
        other.in_terminal = self.in_terminal
        return other

    def spell(self, text: str) -> str:
        """Rewrites each `pairwarden ...` in the text so that it works when pasted into any terminal."""
        if "`pairwarden " not in text:
            return text
        join = subprocess.list2cmdline if os.name == "nt" else shlex.join
        script = Path(sys.executable).with_name("pairwarden.exe" if os.name == "nt" else "pairwarden")
        program = [str(script)] if script.exists() else [sys.executable, "-m", "pairwarden"]
        if self.in_terminal and (found := shutil.which("pairwarden")) and Path(found).resolve() == script.resolve():
            program = ["pairwarden"]
        is_default = self.in_terminal and is_default_home(self.home)
        options = [*([] if is_default else ["--home", str(self.home)]), *(["--sandbox"] if self.sandbox else [])]
        ending = f" {join(options)}" if options else ""
        return _COMMAND.sub(lambda command: f"`{join(program)} {command[1]}{ending}`", text)

    def settings_with(self, tables: Mapping[str, Any]) -> Settings:
        """The settings that would apply if `config_file` held these tables."""
        layers = self.file_layers(tables)
        layers.add_environment(self.environ, SHARED_WITH_SANDBOX if self.sandbox else None)
        settings = layers.settings()
        secret = filter(None, (self.home, self.state_folder, settings.keys.passphrase_file, settings.keys.ows_vault))
        if (shared := settings.files.share) and any(_holds(shared, each) for each in secret):
            problem = "files.share holds Pairwarden's own folder or its keys; name a folder just for uploads"
            raise broken_settings(str(self.config_file), problem)
        return settings

    def file_layers(self, tables: Mapping[str, Any]) -> Layers:
        layers = Layers()
        if self._sandbox_defaults is not None:
            layers.add(self._sandbox_defaults, "The sandbox")
            real_file = self.home / "config.toml"
            shared = {key: table for key, table in read_config(real_file).items() if key in SHARED_WITH_SANDBOX}
            layers.add(shared, str(real_file))
        layers.add(tables, str(self.config_file))
        return layers


def _holds(folder: Path, path: Path) -> bool:
    """By what they are and not by name, since a name may be a link, or differ only in letter case."""
    with suppress(OSError):
        real = Path(os.path.realpath(path))
        return any(each.exists() and each.samefile(folder) for each in (real, *real.parents))
    return False


def _stamp(file: Path) -> tuple[int, ...] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return (status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino)
