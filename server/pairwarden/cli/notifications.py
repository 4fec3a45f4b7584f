"""`pairwarden notifications`."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from pairwarden.cli import output
from pairwarden.cli.options import HomeOption, JsonOption, ListsByDefault, SandboxOption, SoundHomeOption, run_as_owner
from pairwarden.cli.output import explain, plain, say, suggest
from pairwarden.errors import PairwardenError

if TYPE_CHECKING:
    from pairwarden.notifications.channels import Channel
    from pairwarden.runtime import Runtime

app = typer.Typer(
    cls=ListsByDefault,
    help="Where you are told that an approval waits, or that money runs low. With no command, this lists the channels.",
)


@app.command("list")
def list_channels(as_json: JsonOption = False, sandbox: SandboxOption = False, home: SoundHomeOption = None) -> None:
    """List the channels, and any that fails. A URL is a secret, so only its kind is shown."""
    from pairwarden.owner import channels

    async def show(runtime: "Runtime") -> None:
        known = await channels.known_problems(runtime.store, runtime.installation.settings)
        rows = [(number, channel.label, problem) for number, (channel, problem) in enumerate(known, 1)]
        if as_json:
            names = ("number", "channel", "problem")
            output.print_json({"channels": [dict(zip(names, row, strict=True)) for row in rows]})
        elif rows:
            output.print_table(("No.", "Channel", "Problem"), [(*row[:2], row[2] or "none known") for row in rows])
            say()
            suggest(runtime.installation, "To send a test to each", "`pairwarden notifications test`")
        else:
            _say_how_to_add(runtime)

    run_as_owner(home, sandbox, show)


@app.command()
def add(
    channel: Annotated[
        str | None,
        typer.Argument(metavar="[desktop|URL]", help="Left out, it is asked for, which keeps it out of your history."),
    ] = None,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Add this computer's desktop, or an Apprise URL (ntfy, Telegram, Slack, email and more), and send it a test."""
    from pairwarden.owner import channels
    from pairwarden.settings.editing import edit_config

    given = channel or typer.prompt("The word desktop, or an Apprise URL", hide_input=True)

    async def save(runtime: "Runtime") -> None:
        before = runtime.installation.settings
        edit_config(runtime.installation, {"notifications": channels.adding(before, [given])})
        added = channels.new_channels(before, runtime.installation.settings)
        say("Added. Running servers use it at once." if added else "You have that channel already.")
        await _test(runtime, added)

    run_as_owner(home, sandbox, save)


@app.command()
def remove(
    number: Annotated[int, typer.Argument(metavar="NUMBER", help="As `pairwarden notifications` shows it.")],
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Stop sending to one channel."""
    from pairwarden.notifications.channels import channels_of
    from pairwarden.owner import channels
    from pairwarden.settings.editing import edit_config

    async def save(runtime: "Runtime") -> None:
        installation = runtime.installation
        known = dict(enumerate(channels_of(installation.settings).items(), 1))
        if number not in known:
            next_step = "`pairwarden notifications` lists them."
            raise PairwardenError("NOT_FOUND", f"There is no channel number {number}.", next_step=next_step)
        key, channel = known[number]
        edit_config(installation, channels.removing(installation.settings, channel))
        if key in channels_of(installation.settings):
            message = "The sandbox takes that channel from your real settings."
            raise PairwardenError("INVALID_ARGUMENTS", message, next_step="Remove it there, without --sandbox.")
        say(f"Removed channel {number} ({channel.label}).")

    run_as_owner(home, sandbox, save)


@app.command()
def test(sandbox: SandboxOption = False, home: SoundHomeOption = None) -> None:
    """Send a test message to every channel."""
    from pairwarden.notifications.channels import channels_of

    async def send(runtime: "Runtime") -> None:
        if not (known := list(channels_of(runtime.installation.settings).values())):
            _say_how_to_add(runtime)
            raise typer.Exit(1)
        await _test(runtime, known)

    run_as_owner(home, sandbox, send)


async def _test(runtime: "Runtime", chosen: "Sequence[Channel]") -> None:
    from pairwarden.owner import channels

    failed = False
    async for channel, problem in channels.send_tests(runtime, chosen, _was_seen):
        if problem:
            explain(plain(f"The test to {channel.label} failed. ", "bold red"), problem)
        else:
            say(plain("Sent ", "bold green"), f"a test to {channel.label}")
        failed = failed or bool(problem)
    if failed:
        raise typer.Exit(1)


def _was_seen(advice: str) -> bool:
    if sys.stdin.isatty():
        return typer.confirm("Did you see a notification?", default=False)
    explain(f"Did you see a notification? If not: {advice}", style="yellow")
    return True


def _say_how_to_add(runtime: "Runtime") -> None:
    say("Nothing tells you when an approval waits.")
    suggest(runtime.installation, "To be told on this computer", "`pairwarden notifications add desktop`")
    suggest(runtime.installation, "To be told on your phone, add an Apprise URL", "`pairwarden notifications add`")
