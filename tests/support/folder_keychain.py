"""A keyring backend that real processes can share: one file for each entry, in the folder KEYCHAIN_FOLDER.

A file named `locked` there locks it, and one named `prompting` makes it wait for as long as that is there.
With KEYCHAIN_MEET=N, a write waits until N processes have written.
"""

import os
import time
from pathlib import Path

from keyring.backend import KeyringBackend
from keyring.errors import KeyringLocked


def variables(folder):
    folder.mkdir(exist_ok=True)
    return {
        "PYTHON_KEYRING_BACKEND": "folder_keychain.FolderKeychain",
        "PYTHONPATH": str(Path(__file__).parent),
        "KEYCHAIN_FOLDER": str(folder),
    }


class FolderKeychain(KeyringBackend):
    priority = 5

    def get_password(self, service, username):
        entry = self._entry(service, username)
        return entry.read_text() if entry.exists() else None

    def set_password(self, service, username, password):
        entry = self._entry(service, username)
        entry.write_text(password)
        (entry.parent.parent / f"arrived-{os.getpid()}").touch()
        deadline = time.monotonic() + 120
        while len(list(entry.parent.parent.glob("arrived-*"))) < int(os.environ.get("KEYCHAIN_MEET", 0)):
            assert time.monotonic() < deadline
            time.sleep(0.02)

    def delete_password(self, service, username):
        self._entry(service, username).unlink()

    def _entry(self, service, username):
        folder = Path(os.environ["KEYCHAIN_FOLDER"])
        if (folder / "arrivals").exists():  # a pipe, through which a test learns that the keychain was asked
            (folder / "arrivals").write_bytes(b"")
        while (folder / "prompting").exists():
            time.sleep(0.02)
        if (folder / "locked").exists():
            raise KeyringLocked
        return folder / f"{service}.{username}"
