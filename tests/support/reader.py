"""Someone who follows one page of the manual, at a computer whose market, chains and sellers are the sandbox's."""

import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import chdir, contextmanager
from pathlib import Path
from unittest import mock

import anyio
import pytest
import typer
from typer.testing import CliRunner

from pairwarden import cli
from pairwarden.cli.app import build_app
from pairwarden.settings.editing import edit_config
from pairwarden.settings.installation import Installation
from tests.support.connections import serving

DOCS = Path(__file__).parents[2] / "docs"
YES = "y\n"

_BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
_REMOTE_URL = re.compile(r"://(?!127\.0\.0\.1|localhost)")


def follows(page):
    return pytest.mark.parametrize("reader", [page], indirect=True)


def blocks(text, language):
    return [body for found, body in _BLOCK.findall(text) if found == language]


def commands_in(text):
    """Each `pairwarden` command, in a shell block or in backticks, without the program's name."""
    lines = [line for block in blocks(text, "sh") for line in block.replace("\\\n", " ").splitlines()]
    lines += re.findall(r"`([^`]+)`", _BLOCK.sub("", text))
    found = (re.match(r"\s*(?:\.venv/bin/)?pairwarden\s(.+?)(?:\s+#.*)?$", " ".join(line.split())) for line in lines)
    return {command[1] for command in found if command}


def parse(words):
    """Raises unless the command and its flags exist, and its arguments fit."""
    command = typer.main.get_command(build_app(words[0]))
    while words and words[0] in getattr(command, "commands", {}):
        command, words = command.commands[words[0]], words[1:]
    command.make_context("pairwarden", list(words))


class Reader:
    def __init__(self, live, page):
        self.live = live
        self.control = live.control
        self.folder = live.home.parent
        self.text = (DOCS / page).read_text(encoding="utf-8")
        self.commands = commands_in(self.text)
        self.untried = set(self.commands)

    @property
    def env(self):
        return {"PATH": os.environ["PATH"], "HOME": str(self.folder), **self.live.env}

    def model(self):
        return serving(self.live)

    async def run(self, start, /, *, typed="", status=0, swap=None, **placeholders):
        """Runs the page's command that starts so, and gives what it printed, unwrapped.

        It runs in this process, since a hundred new ones would spend minutes on their imports.
        """
        words, target = self._take(start, (swap or {}) | placeholders), None
        assert not _REMOTE_URL.search(shlex.join(words)), f"{words} would leave this computer"
        if ">" in words:
            *words, _, target = words
        ended_with, stdout, printed = await anyio.to_thread.run_sync(self._main, words, typed)
        assert ended_with == status, printed
        if target:
            (self.folder / target).write_bytes(stdout)
        return " ".join(printed.split())

    @contextmanager
    def start(self, start, /, swap=None):
        """A command that stays running, as a process whose `stdout` has all that it prints."""
        command = self.live.command(*self._take(start, swap or {}))
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen(command, env=self.env, cwd=self.folder, encoding="utf-8", **pipes) as process:
            try:
                yield process
            finally:
                process.kill()

    def cannot_run(self, start, /, *, because):
        assert because
        parse(self._take(start, {}))

    def add_settings(self, containing, swap=None):
        """Puts the page's TOML example into config.toml."""
        self.change_settings(tomllib.loads(_swapped(self.example("toml", containing), swap or {})))

    def change_settings(self, tables):
        edit_config(Installation(self.live.home, {}), tables)

    def arguments(self, containing):
        """The page's JSON example, for a tool."""
        return json.loads(self.example("json", containing))

    def example(self, language, containing):
        (example,) = [block for block in blocks(self.text, language) if containing in block]
        return example

    def _take(self, start, swap):
        found = [start] if start in self.commands else [each for each in self.commands if each.startswith(start)]
        assert len(found) == 1, f"{start!r} must pick one of {sorted(self.commands)}"
        self.untried.discard(found[0])
        return shlex.split(_swapped(found[0], swap))

    def _main(self, words, typed):
        status = 0
        with (
            mock.patch.dict(os.environ, self.env, clear=True),
            mock.patch.object(sys, "argv", ["pairwarden", *words]),
            chdir(self.folder),
            CliRunner().isolation(input=typed) as (stdout, _, both),
        ):
            try:
                cli.main()
            except SystemExit as ending:
                status = ending.code or 0
            sys.stdout.flush()
            sys.stderr.flush()
            return status, stdout.getvalue(), both.getvalue().decode()


def _swapped(text, swap):
    for old, new in swap.items():
        assert old in text, f"{old!r} is not in {text!r}"
        text = text.replace(old, str(new))
    return text


def wait_for(process, pattern):
    """The first text that a running command prints and that matches."""
    seen = []
    for line in process.stdout:
        if found := re.search(pattern, line):
            return found[0]
        seen.append(line)
    raise AssertionError("".join(seen))


async def budget(model):
    limits = await model.limits()
    return limits["spent"], limits["held"]
