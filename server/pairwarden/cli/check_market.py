"""`pairwarden check-market`."""

import json
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pairwarden.cli import output
from pairwarden.cli.new_file import destination
from pairwarden.cli.options import (
    AgentOption,
    JsonOption,
    SandboxOption,
    SoundHomeOption,
    YesOption,
    run_as_owner,
)
from pairwarden.cli.output import counted, explain, plain, say, suggest
from pairwarden.redaction import scrub_json
from pairwarden.settings.installation import DEFAULT_AGENT

if TYPE_CHECKING:
    from pairwarden.owner.market_check.assumptions import Result
    from pairwarden.owner.market_check.check import MarketCheck
    from pairwarden.runtime import Runtime

_MARKS = {"held": ("held  ", "green"), "failed": ("FAILED", "bold red"), "not checked": ("skip  ", "dim")}


def check_market(
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the exchanges to a new file, with no secret in it.")
    ] = None,
    leave_open_order: Annotated[
        bool,
        typer.Option(
            "--leave-open-order",
            help="Also read a paid order's terms. That leaves up to two unpaid orders open, and the pairing paused.",
        ),
    ] = False,
    machine: Annotated[str | None, typer.Option(metavar="ID", help="By default, the first that is set.")] = None,
    yes: YesOption = False,
    agent: AgentOption = DEFAULT_AGENT,
    as_json: JsonOption = False,
    sandbox: SandboxOption = False,
    home: SoundHomeOption = None,
) -> None:
    """Try what Pairwarden assumes of your market, with a throw-away key. It pays nothing. Exits with 1 if one fails."""
    from pairwarden.owner.advice import advising_owner
    from pairwarden.owner.market_check.check import MarketCheck

    async def run(runtime: "Runtime") -> bool:
        chosen = await runtime.agent(agent)
        machine_id = chosen.market.client.choose_machine(
            machine or next(iter(chosen.context.settings.market.machines), None)
        )
        explain(
            f"This pairs a throw-away key with {machine_id}, changes that pairing, searches, orders one free look-up, "
            "and revokes it. It signs no payment, and leaves your own pairing alone.",
            error=as_json,
        )
        if leave_open_order:
            explain("It also leaves up to two unpaid orders, which the market cannot cancel.", error=as_json)
        output.confirm("Go on?", yes)
        check = MarketCheck(chosen.context, machine_id, _show_progress, (lambda _: None) if as_json else _print_result)
        with advising_owner(), destination(save, keep_a_part=True) if save else nullcontext() as file:
            try:
                await check.run(leave_open_order=leave_open_order)
            finally:
                if file is not None:
                    file.write(
                        json.dumps(scrub_json(check.report()) | {"exchanges": check.exchanges()}, indent=2).encode()
                    )
        if as_json:
            output.print_json(check.report())
        else:
            _print_summary(runtime, check, save)
        return bool(check.report()["ok"])

    if not run_as_owner(home, sandbox, run):
        raise typer.Exit(1)


def _show_progress(step: str) -> None:
    """The step that waits for the market, on a line that its result replaces."""
    if sys.stdout.isatty() and sys.stderr.isatty():
        sys.stderr.write(f"\x1b[2K...     {step[:60]}\r")
        sys.stderr.flush()


def _print_result(result: "Result") -> None:
    if sys.stdout.isatty() and sys.stderr.isatty():
        sys.stderr.write("\x1b[2K")
        sys.stderr.flush()
    say(plain(*_MARKS[result.verdict]), f"  {result.assumption.claim}")
    say(f"        {result.seen}", style="dim")
    if result.verdict == "failed":
        say(f"        What this stops: {result.assumption.would_stop}")


def _print_summary(runtime: "Runtime", check: "MarketCheck", saved: Path | None) -> None:
    verdicts = [result.verdict for result in check.results.values()]
    say()
    say(
        f"{counted(verdicts.count('held'), 'assumption')} held, {verdicts.count('failed')} failed, "
        f"and {verdicts.count('not checked')} could not be checked."
    )
    for note in check.left_behind:
        explain(runtime.installation.spell(note), style="yellow")
    if saved is not None:
        say(f"The exchanges are in {saved}, with no token, key or signature.")
    elif "failed" in verdicts:
        suggest(runtime.installation, "For a bug report", "`pairwarden check-market --save report.json`")
