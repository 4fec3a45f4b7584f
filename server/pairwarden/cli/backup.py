"""`pairwarden backup` and `pairwarden restore`."""

import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pairwarden.cli import event_loop
from pairwarden.cli.options import AnyHomeOption, NeverAsksOption, SandboxOption, find_installation, in_terminal
from pairwarden.cli.output import counted, explain, heading, plain, print_facts, say, suggest, when
from pairwarden.errors import PairwardenError
from pairwarden.files import expand_user
from pairwarden.settings.installation import Installation

if TYPE_CHECKING:
    from pairwarden.owner.backups.restoring import Outcome

PassphraseFileOption = Annotated[
    Path | None,
    typer.Option("--passphrase-file", metavar="FILE", help="Read the backup's passphrase here instead of asking."),
]


def backup(
    file: Annotated[Path, typer.Argument(help="The file to write. It must not exist yet.")],
    passphrase_file: PassphraseFileOption = None,
    sandbox: SandboxOption = False,
    home: AnyHomeOption = None,
    yes: NeverAsksOption = False,
) -> None:
    """Write the keys, settings, records and result files to one encrypted file. Servers can keep running."""
    from pairwarden.cli.keys.saving import record_saving, save_keys
    from pairwarden.cli.secret_input import ask_secret, new_file
    from pairwarden.owner.backups.contents import refuse_postgres
    from pairwarden.owner.backups.stored_keys import read_stored_keys
    from pairwarden.owner.backups.writing import write_backup
    from pairwarden.store.salvage import Damaged

    with in_terminal(find_installation(home, sandbox)) as installation:
        refuse_postgres(installation)
        path, stored = new_file(file), event_loop.run(read_stored_keys, installation)
        data_key = stored.data_key()
        passphrase = ask_secret("A passphrase for the backup", passphrase_file, is_new=True)
        record_saving(installation, "backup.started")
        try:
            written = write_backup(stored, data_key, path, passphrase, time.time())
        except Damaged as damage:
            save_keys(stored, path, lambda: passphrase)
            damage.message += f" So {path} holds the keys alone, for `pairwarden keys restore`."
            raise
    say(plain("Wrote ", "green"), f"{path} ({path.stat().st_size / 1e6:,.1f} MB)")
    files = counted(written.result_files, "result file")
    explain(f"It holds {counted(written.keys, 'key')}, the settings, all records and {files}.")
    for each in written.left_out:
        explain(f"Not in it: {each}.", style="yellow")
    explain(
        "Keep it away from this computer. With its passphrase it can spend your money; without, nobody can open it."
    )


def restore(
    file: Annotated[Path, typer.Argument(help="A file that `pairwarden backup` wrote.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="Go on although there are keys here. They are moved aside, and kept.")
    ] = False,
    passphrase_file: PassphraseFileOption = None,
    sandbox: SandboxOption = False,
    home: AnyHomeOption = None,
    yes: NeverAsksOption = False,
) -> None:
    """Bring back everything in a backup, on this computer or a new one. Quit the hosts first. It deletes nothing."""
    from pairwarden.cli.secret_input import ask_secret
    from pairwarden.owner.backups.restoring import restore_backup

    ask = partial(ask_secret, "The backup's passphrase", passphrase_file)
    with in_terminal(find_installation(home, sandbox)) as installation:
        outcome = event_loop.run(partial(restore_backup, installation, expand_user(file), ask, replace=replace))
    _show(installation, outcome)


def _show(installation: Installation, outcome: "Outcome") -> None:
    from pairwarden.store.custody import SEALED_UNDER

    restored = outcome.records
    say(plain("Restored ", "green"), f"the backup of {when(outcome.created_at)}.")
    facts = {
        "Folder": installation.state_folder,
        "Wallet": restored.wallet,
        "Keys": f"sealed {SEALED_UNDER[outcome.seal]}",
    }
    print_facts(facts.items())
    if outcome.set_aside:
        explain("What was here before is kept, and works with --home, in:")
        say(f"  {outcome.set_aside}")
    heading("What this means")
    if restored.records_kept:
        explain(
            "The folder had later records of the same wallet, and they were kept, so nothing is forgotten or paid "
            "again. The backup gave the settings, the seal and any missing files. To see the records as they were, "
            "restore into a new folder with --home."
        )
    else:
        explain(
            "The limits count what was spent up to the backup, and nothing after it. So the agent can spend that part "
            "of the budget again, and a purchase made since then is paid again if the agent repeats it."
        )
        explain("Passkeys removed since the backup are back.")
        if restored.has_fleet:
            explain("So are the tokens of agents that you have revoked since. Revoke them again.", style="yellow")
    explain("Stop using the old copy: both pay from one wallet, and each would allow a full budget.")
    explain("Approvals that were open have ended, and are asked for again.")
    if restored.ended:
        explain(
            f"{counted(restored.ended, 'purchase')} had not paid yet at the backup, and may have since. None is "
            "resumed or bought again, and each counts as perhaps paid until you resolve it."
        )
    if restored.is_frozen:
        heading("Spending is frozen")
        for reason in restored.reasons or ["It was frozen when the backup was made."]:
            explain(reason, style="yellow")
    if restored.unfinished:
        explain(
            f"{counted(restored.unfinished, 'purchase is', 'purchases are')} unfinished. A signed payment is sent "
            "again, never signed anew. Before you pay one by hand, check that you have not already."
        )
    try:
        installation.settings  # noqa: B018 - only to see whether they load
    except PairwardenError as error:
        heading("Nothing is spent until you fix the settings")
        explain(error.message, style="yellow")
    if restored.ended or restored.unfinished:
        suggest(installation, "See them", "`pairwarden orders`")
    if restored.is_frozen:
        suggest(installation, "Once the old copy has stopped, lift the freeze", "`pairwarden unfreeze`")
    say()
    suggest(installation, "Next, check this computer's set-up", "`pairwarden doctor`")
