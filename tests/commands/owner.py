"""The owner at a copy of that home. `run`, `start` and `at_terminal` are real processes."""

import json
import os
import re
import signal
import subprocess
import time
from contextlib import contextmanager

from tests.commands.history import open_home
from tests.commands.inventory import command_of
from tests.support.rig import NO_KEYCHAIN, LiveRig
from tests.support.terminal import in_terminal


def _heed_ctrl_c():
    """As in a terminal. Tests that a shell runs in the background ignore it, and their children would too."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


class Owner:
    command = LiveRig.command

    def __init__(self, folder, url):
        self.folder, self.url = folder, url
        self._virtual = open_home(folder, time.time())
        self.home, self.environ, self.control = self._virtual.home, self._virtual.environ, self._virtual.control
        self.succeeded = set()

    @property
    def env(self):
        shell = {"PATH": os.defpath, "HOME": str(self.folder), "TMPDIR": str(self.folder)}
        return {**shell, "PAIRWARDEN_HOME": str(self.home), **NO_KEYCHAIN, **self.environ}

    @property
    def in_process(self):
        """The same home without the cost of a start, to prepare a test and to see what a command did."""
        self._virtual.pass_time(max(0, time.time() - self._virtual.clock()))
        return self._virtual

    def run(self, *words, piped=""):
        """What it printed to stdout."""
        with self._process(words) as process:
            printed, complaints = process.communicate(piped)
        self._note(words, process.returncode, printed + complaints)
        return printed

    def json(self, *words):
        return json.loads(self.run(*words, "--json"))

    def at_terminal(self, *words, typed):
        screen = in_terminal(self, *words, typed=typed)
        self._note(words, screen.returncode, screen.text)
        return screen.prose

    @contextmanager
    def start(self, *words, stop=signal.SIGINT, status=0):
        """A command that goes on running. With `stop=None` it has to end by itself."""
        with self._process(words, stderr=subprocess.STDOUT) as process:
            yield Running(process)
            if stop:
                process.send_signal(stop)
            rest = process.communicate()[0]
        self._note(words, process.returncode, rest, status)

    def as_agent(self, work):
        return self.in_process.as_agent(work, resumes=False)

    def agent_buys(self):
        """What an order of 0.01 ends in: "ok", or an error's code."""

        async def buy(model):
            answer = await model.call("place_order", service_id="svc_price_feed", input={"symbol": "ETH"})
            return "ok" if answer["ok"] else answer["error"]["code"]

        return self.as_agent(buy)

    def purchase(self, purchase_id):
        return self.in_process.json("orders", "show", purchase_id)

    def budget(self):
        """What is spent today, and what is held."""
        [daily] = self.in_process.json("limits")["budgets"]
        return daily["spent"], daily["held"]

    def keys_in_use(self):
        return {key["purpose"]: key["address"] for key in self.in_process.json("keys")["keys"] if key["in_use"]}

    def write(self, name, text):
        (file := self.folder / name).write_text(text, encoding="utf-8")
        file.chmod(0o600)
        return str(file)

    def close(self):
        self._virtual.close()

    @contextmanager
    def _process(self, words, stderr=subprocess.PIPE):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": stderr}
        # A session of its own, so that a hidden prompt cannot read the developer's terminal.
        with subprocess.Popen(
            self.command(*words),
            env=self.env,
            cwd=self.folder,
            encoding="utf-8",
            start_new_session=True,
            **pipes,
            preexec_fn=_heed_ctrl_c,
        ) as process:
            try:
                yield process
            finally:
                process.kill()

    def _note(self, words, status, printed, expected=0):
        assert status == expected and "Traceback" not in printed, f"{words} ended with {status}:\n{printed}"
        self.succeeded.add(command_of(words))


class Running:
    def __init__(self, process):
        self._process = process

    def prints(self, pattern):
        """Waits for a line that has it, and gives what matched."""
        passed = []
        for line in self._process.stdout:
            if found := re.search(pattern, line):
                assert "Traceback" not in "".join(passed), passed
                return found[0]
            passed.append(line)
        raise AssertionError(f"It ended without printing {pattern}:\n{''.join(passed)}")

    def send(self, message):
        print(json.dumps({"jsonrpc": "2.0", **message}), file=self._process.stdin, flush=True)
