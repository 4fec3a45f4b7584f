"""The folders in which programs keep a user's settings, on each platform."""

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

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
