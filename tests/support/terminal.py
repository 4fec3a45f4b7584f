"""The owner's commands as a person meets them: in a real terminal, or pasted from a message."""

import os
import re
import shlex
import struct
import subprocess
from dataclasses import dataclass

import pytest

_STYLE = re.compile(r"\x1b\[[0-9;]*m")


@dataclass
class Screen:
    returncode: int
    raw: str

    @property
    def text(self):
        """Without our colours. Any other escape sequence stays."""
        return _STYLE.sub("", self.raw).replace("\r\n", "\n")

    @property
    def prose(self):
        """The text, however it was wrapped."""
        return " ".join(self.text.split())


def in_terminal(live, *arguments, typed="", columns=80):
    fcntl, pty, termios = (pytest.importorskip(name) for name in ("fcntl", "pty", "termios"))
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("HHHH", 24, columns, 0, 0))
    env = {"PATH": os.environ["PATH"], "HOME": str(live.home.parent), "TERM": "xterm-256color", **live.env}
    with subprocess.Popen(live.command(*arguments), env=env, stdin=theirs, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        os.write(ours, typed.encode())
        shown = b""
        try:
            while piece := os.read(ours, 65536):
                shown += piece
        except OSError:  # how Linux says that the other end has closed
            pass
        finally:
            os.close(ours)
    return Screen(process.returncode, shown.decode())


def paste(next_step, *, typed="", replacing=("", "")):
    """Runs the first command in a message, with none of the server's environment."""
    words = shlex.split(re.search(r"`([^`]+)`", next_step)[1].replace(*replacing))
    env = {"PYTHON_KEYRING_BACKEND": "keyring.backends.null.Keyring"}
    return subprocess.run(words, env=env, input=typed, capture_output=True, text=True)
