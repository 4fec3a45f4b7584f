"""`pairwarden database`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pairwarden.cli.options import HomeOption, JsonOption, SandboxOption, YesOption, run_as_owner
from pairwarden.cli.output import confirm, counted, print_json, print_table, say, suggest
from pairwarden.errors import PairwardenError

if TYPE_CHECKING:
    from pairwarden.runtime import Runtime

app = typer.Typer(no_args_is_help=True, help="Move the records to PostgreSQL, or archive old ones.")


@app.command()
def move(
    again: Annotated[
        bool, typer.Option("--again", help="Move the SQLite records even if they were moved before.")
    ] = False,
    yes: YesOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Move the SQLite records into the empty database at PAIRWARDEN_DATABASE_URL.

    The keys are encrypted there with PAIRWARDEN_PASSPHRASE.
    """
    from pairwarden.results.moving import copy_files
    from pairwarden.store.moving import move_to

    async def work(runtime: "Runtime") -> dict[str, int]:
        installation = runtime.installation
        if installation.database_url is None:
            raise PairwardenError(
                "NOT_CONFIGURED",
                "The sandbox stays in SQLite." if sandbox else "No PostgreSQL database is named.",
                next_step="Set PAIRWARDEN_DATABASE_URL to an empty database, and run this without --sandbox.",
            )
        confirm(f"Move the records in {installation.state_folder}? Nothing can be spent from there afterwards.", yes)
        return await move_to(runtime.store, installation, again=again, copy_files=copy_files)

    print_table(("Table", "Rows"), run_as_owner(home, sandbox, work).items())
    say("Every row was copied and compared. The SQLite file stays as a backup that no server will open.")
    say("Give each replica the same PAIRWARDEN_DATABASE_URL, passphrase and config.toml.")


@app.command()
def archive(
    folder: Annotated[
        Path, typer.Argument(help="Where the archives go. Use the same one each time.", show_default=False)
    ],
    keep_days: Annotated[int, typer.Option(min=1, max=36_500, help="What is newer than this stays.")] = 90,
    yes: YesOption = False,
    as_json: JsonOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Move old audit entries and old orders' results into files. Servers may run meanwhile."""
    from pairwarden.owner import archiving

    async def work(runtime: "Runtime") -> None:
        confirm(f"Move audit entries and results older than {counted(keep_days, 'day')} into {folder}?", yes)
        before = runtime.clock() - keep_days * 24 * 3600
        entries = await archiving.archive_audit(runtime, before, folder)
        orders = await archiving.archive_orders(runtime, before, folder)
        files = [str(done.file) for done in (entries, orders) if done.file]
        if as_json:
            counts = {"audit_entries": entries.count, "orders": orders.count}
            print_json(counts | {"files": files, "stopped_by_purchase": entries.stopped_by})
            return
        say(f"Archived {counted(entries.count, 'audit entry', 'audit entries')} and {counted(orders.count, 'order')}.")
        for file in files:
            say(f"  {file}")
        if files:
            say("Back these files up: the database no longer has what is in them.")
        if entries.stopped_by:
            lead = "Later entries stay until an unfinished purchase is settled"
            suggest(runtime.installation, lead, f"`pairwarden orders show {entries.stopped_by}`")

    run_as_owner(home, sandbox, work)
