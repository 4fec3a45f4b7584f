"""State folders that released formats were written in, under tests/fixtures/, with the sandbox's side of them."""

import json
import shutil
import time
from pathlib import Path

from pairwarden.http.network import Network
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from pairwarden_sandbox import Sandbox
from tests.support.fleet import PASSPHRASE
from tests.support.rig import LiveRig, Rig

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"
SAVED_STATES = sorted(FIXTURES.glob("state-*"))


class SavedState:
    """A copy of one, a minute after it was written."""

    serve, command, env, owner = Rig.serve, LiveRig.command, LiveRig.env, LiveRig.owner

    def __init__(self, fixture, folder):
        shutil.copytree(fixture, folder, dirs_exist_ok=True)
        self.home = folder / "home"
        self.environ = {"PAIRWARDEN_PASSPHRASE": PASSPHRASE}
        self.known = json.loads((folder / "known.json").read_text(encoding="utf-8"))
        shift = self.known["written_at"] + 60 - time.time()
        self.clock = lambda: time.time() + shift
        self.sandbox = Sandbox(folder / "market", clock=self.clock)
        self.control = self.sandbox.control

    def runtime(self):
        transport = Network({"127.0.0.1": self.sandbox.app})
        return Runtime(Installation(self.home, self.environ), transport=transport, clock=self.clock)

    def close(self):
        self.sandbox.close()
