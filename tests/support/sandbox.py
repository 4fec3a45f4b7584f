"""A sandbox in a process of its own, for tests that need real sockets."""

import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass

import httpx


class RemoteControl:
    """The methods of `Sandbox.control`, over HTTP."""

    def __init__(self, client):
        self._client = client

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)

        def call(*args, **keywords):
            reply = self._client.post(f"/_sandbox/{name}", json={"args": args, **keywords})
            if reply.is_error:
                raise ValueError(f"{name}: {reply.text}")
            return reply.json()["result"]

        return call


@dataclass
class RunningSandbox:
    url: str
    control: RemoteControl
    process: subprocess.Popen

    def wait_for_stall(self, timeout=120):
        """The first request that a `stall` fault is holding, once there is one."""
        deadline = time.monotonic() + timeout
        while not (stalled := self.control.stalled()):
            assert time.monotonic() < deadline, "no request reached the stall"
            time.sleep(0.02)
        return stalled[0]


@contextmanager
def running_sandbox(state_dir=None, *, port=0, seed=None):
    command = [sys.executable, "-m", "pairwarden_sandbox", "--port", str(port)]
    if state_dir is not None:
        command += ["--state-dir", str(state_dir)]
    if seed is not None:
        command += ["--seed", str(seed)]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = process.stdout.readline().strip()
            assert url.startswith("http://127.0.0.1:"), "the sandbox did not start"
            with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
                yield RunningSandbox(url, RemoteControl(client), process)
        finally:
            process.kill()
