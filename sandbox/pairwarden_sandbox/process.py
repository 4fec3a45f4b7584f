"""A sandbox in a process of its own, steered over HTTP."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx


class RemoteControl:
    """The methods of `Sandbox.control`. Wrong arguments raise ValueError."""

    def __init__(self, client: httpx.Client) -> None:
        self._client = client

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_"):
            raise AttributeError(name)

        def call(*args: Any, **keywords: Any) -> Any:
            reply = self._client.post(f"/_sandbox/{name}", json={"args": args, **keywords})
            if reply.is_error:
                raise ValueError(f"{name}: {reply.text}")
            return reply.json()["result"]

        return call


@dataclass
class RunningSandbox:
    url: str
    control: RemoteControl
    process: subprocess.Popen[str]

    def wait_for_stall(self, timeout: float = 120) -> Any:
        """The first request that a `stall` fault is holding, once there is one."""
        deadline = time.monotonic() + timeout
        while not (stalled := self.control.stalled()):
            if time.monotonic() > deadline:
                raise TimeoutError("no request reached the stall")
            time.sleep(0.02)
        return stalled[0]


@contextmanager
def running_sandbox(
    state_dir: Path | None = None, *, port: int = 0, seed: int | None = None
) -> Iterator[RunningSandbox]:
    command = [sys.executable, "-m", "pairwarden_sandbox", "--port", str(port)]
    if state_dir is not None:
        command += ["--state-dir", str(state_dir)]
    if seed is not None:
        command += ["--seed", str(seed)]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = process.stdout.readline().strip() if process.stdout else ""
            if not url.startswith("http://127.0.0.1:"):
                raise OSError("the sandbox did not start")
            with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
                yield RunningSandbox(url, RemoteControl(client), process)
        finally:
            process.kill()
