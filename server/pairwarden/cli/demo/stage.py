"""A server of the demo's own, an MCP client to call it with, and the lines that show each call."""

import json
import re
import sys
import tempfile
import textwrap
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import Any, TextIO

from mcp import Client, MCPError, StdioServerParameters
from mcp.client.stdio import stdio_client

from pairwarden.cli import event_loop
from pairwarden.cli.output import plain, say
from pairwarden.errors import PairwardenError

WIDTH = 98
INDENT = " " * 5

Json = dict[str, Any]
Scene = Callable[["Stage"], Awaitable[None]]


class Surprise(Exception):
    """The server did not answer as the script expects."""


def expect(condition: object, expectation: str) -> None:
    if not condition:
        raise Surprise(f"It expected {expectation}.")


def compact(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= WIDTH - len(INDENT) else f"{text[: WIDTH - len(INDENT) - 4]}...}}"


def _as_typed(advice: str) -> str:
    """With its commands as a reader would type them, and not as they address the demo's own folder."""
    return re.sub(r"`[^`]*pairwarden\S* ", "`pairwarden ", re.sub(r" --home [^`]*`", "`", advice))


class Stage:
    def __init__(self, client: Client) -> None:
        self._client = client
        self.calls = 0

    async def ok(self, tool: str, caption: str, /, **arguments: Any) -> Json:
        self._announce(tool, caption)
        return await self.ask(tool, **arguments)

    async def ask(self, tool: str, /, **arguments: Any) -> Json:
        """A call that is not shown."""
        body = await self._call(tool, arguments)
        expect(body["ok"], f"{tool} to succeed, and got {json.dumps(body)}")
        return body

    async def refused(self, code: str, tool: str, caption: str, /, **arguments: Any) -> Json:
        self._announce(tool, caption)
        body = await self._call(tool, arguments)
        error: Json = body.get("error", {})
        expect((error.get("code"), error.get("charged")) == (code, "no"), f"{code}, and got {json.dumps(body)}")
        say(INDENT, plain(error["code"], "bold red"), f"  charged: {error['charged']}  retry: {error['retry']}")
        self.show(error["message"])
        self.show(_as_typed(error["next_step"]), "yellow")
        return error

    def heading(self, text: str) -> None:
        say()
        say(text, style="bold")

    def show(self, text: str, style: str = "") -> None:
        for line in textwrap.wrap(text, WIDTH, initial_indent=INDENT, subsequent_indent=INDENT):
            say(line, style=style)

    def _announce(self, tool: str, caption: str) -> None:
        self.calls += 1
        say(plain(f"{self.calls:>2} ", "dim"), plain(tool, "bold cyan"), f"  {caption}" if caption else "")

    async def _call(self, tool: str, arguments: Json) -> Json:
        body: Json = (await self._client.call_tool(tool, arguments)).structured_content
        return body


def perform(scenes: Sequence[Scene]) -> None:
    with (
        tempfile.TemporaryDirectory(prefix="pairwarden-demo-", ignore_cleanup_errors=True) as folder,
        (Path(folder) / "stderr").open("w+", encoding="utf-8", errors="replace") as log,
    ):
        try:
            event_loop.run(_play, scenes, folder, log)
        except* (Surprise, MCPError) as failures:
            log.seek(0)
            for line in log.readlines()[-20:]:
                say(line, style="dim", error=True)
            message = f"The demo stopped. {_first(failures)}"
            raise PairwardenError("INTERNAL_ERROR", message, next_step="Please report this output.") from None


async def _play(scenes: Sequence[Scene], home: str, log: TextIO) -> None:
    # The client passes on none of the user's PAIRWARDEN_ or PEAQOS_ variables.
    arguments = ["-m", "pairwarden", "serve", "--sandbox", "--home", home]
    server = StdioServerParameters(command=sys.executable, args=arguments, cwd=home)
    async with Client(stdio_client(server, errlog=log), mode="legacy") as client:
        stage = Stage(client)
        for scene in scenes:
            await scene(stage)


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
