"""A database on the far side of a network."""

import subprocess
import sys
from contextlib import contextmanager

DELAY_SECONDS = 0.002  # each way


@contextmanager
def far_away(postgres):
    """A function that gives a database's URL through a relay, which runs in a process of its own."""
    command = [sys.executable, "-m", "tests.support.relay", str(postgres.port), str(DELAY_SECONDS)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as relay:
        try:
            port = int(relay.stdout.readline())
            yield lambda url: url.replace(f":{postgres.port}/", f":{port}/")
        finally:
            relay.kill()
