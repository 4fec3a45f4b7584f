"""A home folder and its sandbox on one virtual clock, used through an MCP client and the command line.

Each command and each server is a life of its own, as a process would be. A wait of minutes takes no real time.
"""

import json
from functools import partial, partialmethod
from unittest import mock

import anyio

from pairwarden.cli import event_loop
from pairwarden.http.network import Network
from pairwarden.runtime import Runtime
from pairwarden_sandbox import Sandbox
from tests.support.fleet import PASSPHRASE
from tests.support.in_process import run_command
from tests.support.rig import NO_KEYCHAIN, Rig
from tests.support.saved_state import SavedState
from tests.support.virtual_time import VirtualTimeLoop


class VirtualHome:
    runtime, _serve = SavedState.runtime, Rig.serve

    def __init__(self, folder, now):
        self.home = folder / "home"
        self.environ = {"PAIRWARDEN_PASSPHRASE": PASSPHRASE}
        self._loop, self._loop_began_at = None, now
        self.sandbox = Sandbox(folder / "market", clock=self.clock)
        self.control = self.sandbox.control

    def clock(self):
        return self._loop_began_at + (self._loop.time() if self._loop else 0)

    def pass_time(self, seconds):
        self._loop_began_at += seconds

    def run(self, work):
        return anyio.run(work, backend_options={"loop_factory": self._new_loop})

    def as_agent(self, work, *, resumes=True):
        """Gives `work` a model. Unless the server `resumes`, it touches only the purchases that it is asked for."""

        async def serve():
            async with self._serve() as model:
                return await work(model)

        resume = Runtime.resume_purchases if resumes else lambda _: anyio.sleep_forever()
        with mock.patch.object(Runtime, "resume_purchases", resume):
            return self.run(serve)

    def command(self, *words, status=0, stdout=None):
        """What one of the owner's commands printed. A `status` of None accepts any."""
        env = {"HOME": str(self.home.parent), "PAIRWARDEN_HOME": str(self.home), **NO_KEYCHAIN, **self.environ}
        wiring = {"transport": Network({"127.0.0.1": self.sandbox.app}), "clock": self.clock}
        with (
            mock.patch.object(Runtime, "__init__", partialmethod(Runtime.__init__, **wiring)),
            mock.patch.object(event_loop, "run", lambda main, *given: self.run(partial(main, *given))),
        ):
            return run_command(words, env, status=status, stdout=stdout)

    def json(self, *words):
        return json.loads(self.command(*words, "--json"))

    def close(self):
        self.sandbox.close()

    def _new_loop(self):
        self._loop_began_at, self._loop = self.clock(), VirtualTimeLoop()
        return self._loop
