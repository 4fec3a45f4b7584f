"""`pairwarden audit`."""

import codecs
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pairwarden.cli import output
from pairwarden.cli.new_file import destination
from pairwarden.cli.options import (
    AnyAgentOption,
    HomeOption,
    JsonOption,
    LimitOption,
    ListsByDefault,
    SandboxOption,
    find_installation,
    in_terminal,
    run_as_owner,
    run_on,
)
from pairwarden.cli.output import counted, explain, plain, say, stacked, suggest
from pairwarden.text import is_identifier

if TYPE_CHECKING:
    from pairwarden.owner.audit_log import Verdict
    from pairwarden.runtime import Runtime

app = typer.Typer(
    cls=ListsByDefault,
    help="The log of every signature, payment, refusal, approval and policy change. With no command, this lists it.",
)


@app.command("list")
def list_entries(
    subject: Annotated[
        str | None, typer.Option(metavar="ID", help="Only about this purchase, approval or machine.")
    ] = None,
    limit: LimitOption = 20,
    before: Annotated[int | None, typer.Option(min=1, max=2**62, metavar="N", help="Only before this entry.")] = None,
    agent: AnyAgentOption = None,
    as_json: JsonOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """List the log, newest first."""
    from pairwarden.owner import audit_log, wording
    from pairwarden.owner.agents import is_fleet

    async def run(runtime: "Runtime") -> None:
        page = await audit_log.page(runtime, agent, limit=limit, before=before, subject=subject)
        if as_json:
            output.print_json({"entries": [entry.as_dict() for entry in page.entries], "older": page.older})
            return
        if not page.entries:
            say("No entry matches." if subject or before or agent else "Nothing has been logged yet.")
            return
        fleet = await is_fleet(runtime)
        rows = (
            (
                entry.seq,
                output.local_time(entry.at, seconds=True),
                wording.describe(entry),
                stacked(_short(entry.subject), fleet and entry.agent),
            )
            for entry in page.entries
        )
        output.print_table(("#", "When", "What", "About"), rows, whole=("#", "When", "About"))
        say()
        say(f"The newest of these is from {output.when(page.entries[0].at)}.", style="dim")
        if page.older:
            filters = {"--before": str(page.older), "--subject": subject, "--agent": agent}
            options = " ".join(f"{flag} {value}" for flag, value in filters.items() if is_identifier(value))
            suggest(runtime.installation, "For older ones", f"`pairwarden audit {options}`")

    run_as_owner(home, sandbox, run)


@app.command()
def verify(
    head: Annotated[
        str | None, typer.Option(metavar="HASH", help="A head hash that you noted earlier; it must still be there.")
    ] = None,
    archives: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also check the archived entries, which are in this folder.")
    ] = None,
    as_json: JsonOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Check that no entry was changed or removed. Exits with 1 if one was."""
    from pairwarden.owner.audit_files import check_archives

    async def run(runtime: "Runtime") -> bool:
        from pairwarden.owner import audit_log

        verdict = await audit_log.verify(runtime, head, archives)
        if as_json:
            output.print_json({"ok": verdict.ok, **vars(verdict)})
        else:
            _print_verdict(runtime, verdict)
        return verdict.ok

    with in_terminal(find_installation(home, sandbox)) as installation:
        if archives is not None:
            check_archives(archives)
    if not run_on(installation, run):
        raise typer.Exit(1)


@app.command()
def export(
    form: Annotated[
        Literal["jsonl", "csv"] | None,
        typer.Option("--format", case_sensitive=False, help="JSON Lines, unless the file's name ends in .csv."),
    ] = None,
    file: Annotated[Path | None, typer.Option("--output", "-o", help="A new file, in place of stdout.")] = None,
    after: Annotated[
        int | None,
        typer.Option(min=0, max=2**62, metavar="N", help="Only after this entry: the last `seq` of an earlier export."),
    ] = None,
    agent: AnyAgentOption = None,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Write out the log, oldest first: exact JSON Lines, or CSV for a spreadsheet."""
    from pairwarden.owner import audit_log

    chosen: audit_log.Format = form or ("csv" if file and file.suffix.lower() == ".csv" else "jsonl")

    async def run(runtime: "Runtime") -> None:
        with destination(file) as stream:
            if file and chosen == "csv":
                stream.write(codecs.BOM_UTF8)  # or Excel guesses a legacy code page
            async for piece in audit_log.export(runtime, chosen, agent, after=after):
                stream.write(piece.encode())

    run_as_owner(home, sandbox, run)
    if file:
        say(f"The log is in {file}.")


def _print_verdict(runtime: "Runtime", verdict: "Verdict") -> None:
    holding = counted(verdict.entries, "entry", "entries")
    if not verdict.ok:
        explain(plain("The audit log is broken. ", "bold red"), verdict.problem or "")
        if verdict.broken_at is not None:
            explain(f"The chain holds for the {holding} before it. Trust nothing from there on.")
        suggest(runtime.installation, "Keep a copy of the database. If this was not you, run", "`pairwarden freeze`")
    elif not verdict.entries:
        say("Nothing has been logged yet.")
    else:
        say(plain("The chain holds: ", "bold green"), f"{holding}.")
        if verdict.archived_through is not None:
            say(f"The entries up to {verdict.archived_through} are archived. --archives FOLDER checks those too.")
        if verdict.untied_chains:
            whose = counted(verdict.untied_chains, "agent")
            say(f"The database cannot be written, so the head hash leaves out the newest entries of {whose}.")
        if verdict.noted_at is not None:
            say(f"The hash that you noted is entry {verdict.noted_at}, so nothing up to there has changed.")
        say(f"Head hash: {verdict.head}")
        lead = "Note it somewhere else. To see later whether the log was cut short or rewritten"
        suggest(runtime.installation, lead, f"`pairwarden audit verify --head {verdict.head}`")


def _short(subject: str) -> str:
    """Our own ids stay whole; an address or a stranger's id must not crowd out the rest."""
    return subject if len(subject) <= 24 else f"{subject[:13]}...{subject[-4:]}"
