"""Noticing that the host has left, from the launcher's lifeline and from the pipes."""

import asyncio
import os
import select
import signal
import threading
from contextlib import suppress

import anyio

from pairwarden import launcher
from pairwarden.transports.stdio.pipes import Input, Output


def host_has_left(stdin: Input, stdout: Output) -> anyio.Event:
    """Set once nobody waits for an answer. If the launcher is killed while stdin is open, this process dies too."""
    has_left, loop = anyio.Event(), asyncio.get_running_loop()

    def tell(*_: object) -> None:
        with suppress(RuntimeError):  # the loop has ended already
            loop.call_soon_threadsafe(has_left.set)

    def watch(lifeline: int) -> None:
        watched, was_asked_to_stop = select.poll(), False
        watched.register(lifeline, select.POLLIN)
        watched.register(stdout.descriptor, 0)  # only the loss of its reader is reported
        while True:
            descriptor, events = watched.poll()[0]
            if descriptor != lifeline:
                watched.unregister(descriptor)
                if not events & select.POLLNVAL:  # macOS cannot poll a terminal
                    tell()
            elif os.read(lifeline, 1):
                was_asked_to_stop = True
                tell()
            elif was_asked_to_stop or stdin.is_complete:
                return tell()
            else:
                os._exit(1)

    if (lifeline := launcher.take_lifeline()) is not None:
        signal.signal(signal.SIGTERM, tell)  # some hosts signal every descendant
        threading.Thread(target=watch, args=[lifeline], name="lifeline", daemon=True).start()
    return has_left
