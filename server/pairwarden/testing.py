"""For a program that tests its own use of Pairwarden: a sandbox with play money, and a fresh home that uses it."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcp import StdioServerParameters

from pairwarden.cli.sandbox import sandbox_settings
from pairwarden.settings.editing import edit_config
from pairwarden.settings.installation import Installation
from pairwarden.settings.loading import ENVIRONMENT
from pairwarden_sandbox.process import RemoteControl, running_sandbox

__all__ = ["SandboxHome", "sandbox_home"]


@dataclass(frozen=True)
class SandboxHome:
    url: str
    control: RemoteControl
    home: Path

    @property
    def command(self) -> list[str]:
        """Serves this home on stdio."""
        return self._command("serve")

    @property
    def server(self) -> StdioServerParameters:
        """The same, for the `mcp` package's client."""
        return StdioServerParameters(command=self.command[0], args=self.command[1:])

    def configure(self, **tables: Mapping[str, Any]) -> None:
        """Sets keys of config.toml, also for a running server. A wrong one raises at once."""
        edit_config(Installation(self.home, {}), tables)

    def owner(self, *arguments: str) -> str:
        """Runs one of the owner's commands, and gives what it printed. Your shell's own settings are kept from it."""
        environ = {name: value for name, value in os.environ.items() if name not in ENVIRONMENT}
        done = subprocess.run(self._command(*arguments), env=environ, input="", capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"pairwarden {arguments[0]} failed: {done.stderr or done.stdout}")
        return done.stdout

    def _command(self, *arguments: str) -> list[str]:
        return [sys.executable, "-P", "-m", "pairwarden", *arguments, "--home", str(self.home)]


@contextmanager
def sandbox_home(home: Path | None = None) -> Iterator[SandboxHome]:
    """`home` must not exist yet. By default it is a temporary folder."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as temporary, running_sandbox() as sandbox:
        made = SandboxHome(sandbox.url, sandbox.control, home or Path(temporary) / "home")
        made.home.mkdir(mode=0o700, parents=True)
        made.configure(**sandbox_settings(sandbox.url))
        yield made
