"""`pairwarden database`."""

from typing import TYPE_CHECKING, Annotated

import typer

from pairwarden.cli.options import HomeOption, SandboxOption, YesOption, run_as_owner
from pairwarden.cli.output import confirm, print_table, say
from pairwarden.errors import PairwardenError

if TYPE_CHECKING:
    from pairwarden.runtime import Runtime

app = typer.Typer(no_args_is_help=True, help="Move the records from SQLite to PostgreSQL.")


@app.command()
def move(
    again: Annotated[bool, typer.Option("--again", help="Also if this file has been moved before.")] = False,
    yes: YesOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Move everything into the empty database at PAIRWARDEN_DATABASE_URL, sealed by PAIRWARDEN_PASSPHRASE."""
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
