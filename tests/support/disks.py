"""What disks do to a home: damage a page, fill up or turn read-only. Such a disk is a tmpfs in its own namespace."""

import os
import shutil
import sqlite3
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from tests.support.rig import LiveRig

PAGE = 4096


def pages_of(database, *names):
    with closing(sqlite3.connect(database)) as source:
        marks = ", ".join("?" * len(names))
        query = f"SELECT pageno FROM dbstat WHERE name IN ({marks}) AND pagetype = 'leaf' ORDER BY path"
        return [number for (number,) in source.execute(query, names)]


def damage(database, page):
    with database.open("r+b") as file:
        file.seek((page - 1) * PAGE)
        file.write(b"\xa5" * PAGE)


class RigOnItsOwnDisk(LiveRig):
    """Servers and commands see the disk at `home`. The test sees it at `inside`."""

    def __init__(self, home, sandbox, pid):
        self._enter = ["nsenter", "--target", str(pid), "--user", "--mount", "--preserve-credentials"]
        self.inside = Path(f"/proc/{pid}/root{home}")
        super().__init__(home, sandbox)

    def configure(self, **tables):
        super().configure(**tables)
        shutil.copy(self.home / "config.toml", self.inside)

    def command(self, *arguments):
        return [*self._enter, *super().command(*arguments)]

    def remount(self, options):
        subprocess.run([*self._enter, "mount", "-o", f"remount,{options}", self.home], check=True)

    def leave_free(self, size):
        """Another program takes the rest."""
        (filler := self.inside / "filler").write_bytes(b"")
        with filler.open("wb") as file:
            if taken := shutil.disk_usage(self.inside).free - size:
                os.posix_fallocate(file.fileno(), 0, taken)


@contextmanager
def own_disk(home, sandbox, megabytes=200):
    if not (shutil.which("unshare") and shutil.which("nsenter")):
        pytest.skip("needs Linux's unshare and nsenter")
    home.mkdir(parents=True)
    hold = f'mount -t tmpfs -o size={megabytes}m,mode=700 disk "$0" && echo mounted && exec cat'
    command = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c", hold, home]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as holder:
        if not holder.stdout.readline():
            pytest.skip("this system allows no user namespaces")
        yield RigOnItsOwnDisk(home, sandbox, holder.pid)
