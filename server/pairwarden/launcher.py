"""On stdio, `serve` is only a launcher, and the server runs in a session of its own on the same pipes.

Hosts kill the process that they started within seconds of being done with it, and a request that has been paid for
cannot be handed to another process. This module imports almost nothing, since the launcher stays in memory.

The two share a pipe, the lifeline. A byte on it asks the server to stop, and its end says that the launcher is dead.
"""

import os
import signal
import subprocess
import sys
from contextlib import suppress

_LIFELINE = "_PAIRWARDEN_LIFELINE"

# On Windows, hosts end a server's whole tree of processes.
IS_POSSIBLE = os.name == "posix"


def is_wanted(arguments: list[str]) -> bool:
    is_stdio = arguments[:1] == ["serve"] and not {"--http", "--help"} & set(arguments)
    return IS_POSSIBLE and is_stdio and _LIFELINE not in os.environ


def run() -> int:
    """Runs this same command again as the server, and gives its exit status."""
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:  # or the lifeline would take the place of a closed stderr
        os.set_inheritable(spare, True)
    os.close(spare)
    theirs, ours = os.pipe()
    received = []

    def pass_on(number: int, _: object) -> None:
        received.append(number)
        signal.signal(number, signal.SIG_DFL)  # a second one ends the launcher alone
        with suppress(BrokenPipeError):
            os.write(ours, b"!")

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, pass_on)
    command, environ = [sys.executable, *sys.orig_argv[1:]], os.environ | {_LIFELINE: str(theirs)}
    server = subprocess.Popen(command, env=environ, pass_fds=[theirs], start_new_session=True)
    os.close(theirs)
    status = server.wait()
    if status < 0:
        return 128 - status
    return 128 + received[0] if received else status


def take_lifeline() -> int | None:
    """The server's end, if there is a launcher."""
    if (number := os.environ.pop(_LIFELINE, None)) is None:
        return None
    os.set_inheritable(int(number), False)
    return int(number)
