"""Many agents at once: adding them from a file, and listing their wallets."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pairwarden.cli.new_file import destination
from pairwarden.cli.options import HomeOption, JsonOption, SandboxOption, run_as_owner
from pairwarden.cli.output import counted, print_json, print_table, say, suggest
from pairwarden.errors import PairwardenError
from pairwarden.owner.input_files import CsvFile

if TYPE_CHECKING:
    from pairwarden.runtime import Runtime


def import_agents(
    file: Annotated[
        Path,
        typer.Argument(
            help="A CSV file. Its first row names the columns: name, and any options of `agents add`.",
            show_default=False,
        ),
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A new file for the tokens, in place of stdout.")
    ] = None,
    skip_existing: Annotated[
        bool, typer.Option("--skip-existing", help="Leave agents that exist as they are.")
    ] = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Add one agent for each row of a file, and write their tokens as CSV. Every row is checked first."""
    table = CsvFile(file)
    from pairwarden.owner import enrolment

    async def run(runtime: "Runtime") -> None:
        newcomers = enrolment.read_newcomers(table, runtime.installation.settings)
        newcomers, added = await enrolment.vet(runtime, newcomers, skip_existing=skip_existing), 0
        with destination(output, keep_a_part=True) as stream:
            stream.write(_csv([("name", "token")]).encode())
            try:
                async for batch in enrolment.add_all(runtime, newcomers):
                    stream.write(_csv((newcomer.name, newcomer.token) for newcomer in batch).encode())
                    stream.flush()
                    added += len(batch)
            except PairwardenError as error:
                error.next_step = f"{counted(added, 'agent')} added so far. Keep their tokens, and add --skip-existing."
                raise
        say(f"Added {counted(added, 'agent')}. The tokens cannot be shown again.", error=output is None)
        if output is not None:
            suggest(
                runtime.installation, f"They are in {output}. For the wallets to fund", "`pairwarden agents wallets`"
            )

    run_as_owner(home, sandbox, run)


def wallets(
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    as_json: JsonOption = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """List the wallet of each active agent, with its daily limit. A missing wallet is made, so back up afterwards."""
    from pairwarden.owner import enrolment

    found = run_as_owner(home, sandbox, enrolment.wallets)
    if as_json:
        print_json(found)
    elif not found:
        say("There are no agents yet. `pairwarden agents add NAME` adds one.", error=as_csv)
    elif as_csv:
        typer.echo(_csv([found[0], *(wallet.values() for wallet in found)]), nl=False)
    else:
        columns = [name.replace("_", " ").capitalize() for name in found[0]]
        print_table(columns, (list(wallet.values()) for wallet in found), whole=columns)


def _csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
