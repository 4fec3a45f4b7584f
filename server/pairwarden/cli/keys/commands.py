"""`pairwarden keys`. No command here deletes a key, or prints one."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from pairwarden.cli import event_loop
from pairwarden.cli.options import (
    AgentOption,
    AnyHomeOption,
    JsonOption,
    ListsByDefault,
    SandboxOption,
    YesOption,
    find_installation,
    in_terminal,
    run_as_owner,
    run_on,
)
from pairwarden.cli.output import counted, plain, print_json, print_table, say
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.text import time_text

app = typer.Typer(
    cls=ListsByDefault, help="Show, import, back up, restore and rotate keys. With no command, this lists them."
)

AddressArgument = Annotated[str, typer.Argument(metavar="ADDRESS", help="As `pairwarden keys` lists it.")]
NewFileArgument = Annotated[Path, typer.Argument(metavar="FILE", show_default=False, help="A new file to write.")]
BackupArgument = Annotated[
    Path, typer.Argument(metavar="FILE", show_default=False, help="From `pairwarden keys backup`.")
]
PassphraseFileOption = Annotated[
    Path | None,
    typer.Option("--passphrase-file", metavar="FILE", help="Read the passphrase here instead of asking for it."),
]


@app.command("list")
def list_keys(
    as_json: JsonOption = False,
    agent: AgentOption = DEFAULT_AGENT,
    sandbox: SandboxOption = False,
    home: AnyHomeOption = None,
) -> None:
    """Show every address, in use or retired. It makes no key, and works while the keys are locked."""
    from pairwarden.owner.backups.stored_keys import read_stored_keys
    from pairwarden.owner.doctor.audience import audience_of
    from pairwarden.store.custody import SEALED_UNDER

    with in_terminal(find_installation(home, sandbox)) as installation:
        stored = event_loop.run(read_stored_keys, installation)
    listed: dict[tuple[str, str], dict[str, Any]] = {}
    for record in stored.of(agent):
        entry: dict[str, Any] = {"purpose": record.purpose, "address": record.public_id, "stored": False}
        in_use = all(purpose != record.purpose for purpose, _ in listed)
        entry = listed.setdefault((record.purpose, record.public_id), entry | {"in_use": in_use})
        entry |= {"origin": record.origin, "created_at": time_text(record.created_at)}
        entry["stored"] |= record.sealed is not None
    if not listed:
        run_on(installation, lambda runtime: runtime.agent(agent))  # refuses a name that no agent has
    found: dict[str, Any] = {"custody": stored.seal and stored.seal["method"], "keys": list(listed.values())}
    if as_json:
        return print_json(found)
    if not found["keys"]:
        if agent != DEFAULT_AGENT:
            return say(f"{agent} has no keys yet. It gets them at its first call.")
        if run_on(installation, lambda runtime: audience_of(runtime, agent)).is_fleet:
            return say(
                installation.spell("Each agent has its own keys. Add --agent NAME, as `pairwarden agents` lists them.")
            )
        return say(installation.spell("There are no keys yet. `pairwarden init` makes them."))
    print_table(
        ("Purpose", "Address", "State", "Origin"),
        [
            (key["purpose"], key["address"], "in use" if key["in_use"] else plain("retired", "dim"), key["origin"])
            for key in found["keys"]
        ],
        whole=("Address", "State"),
    )
    return say(f"Sealed {SEALED_UNDER[found['custody']]}.") if found["custody"] else None


@app.command("import")
def import_key(
    purpose: Annotated[Literal["wallet", "agent", "solana"], typer.Argument(help="What the key is for.")],
    file: Annotated[
        Path | None,
        typer.Option(
            "--file",
            metavar="FILE",
            help="Keystore JSON, or a key in hex. For solana: a solana-keygen file, or a key in base58.",
        ),
    ] = None,
    passphrase_file: PassphraseFileOption = None,
    yes: YesOption = False,
    agent: AgentOption = DEFAULT_AGENT,
    sandbox: SandboxOption = False,
    home: AnyHomeOption = None,
) -> None:
    """Store a key of your own and put it in use. Without --file it asks for the key, or reads a pipe."""
    from pairwarden.cli.keys.importing import read_key, read_solana_key

    key = read_solana_key(file) if purpose == "solana" else read_key(file, passphrase_file)
    from pairwarden.cli.keys.changes import put_in_use

    put_in_use(find_installation(home, sandbox), agent, purpose, key, "imported", yes)


@app.command()
def rotate(
    purpose: Annotated[str, typer.Argument(help="wallet, solana, agent, or a connection's purpose as listed.")],
    yes: YesOption = False,
    agent: AgentOption = DEFAULT_AGENT,
    sandbox: SandboxOption = False,
    home: AnyHomeOption = None,
) -> None:
    """Put a new key in use. The old one is retired and kept."""
    from pairwarden.cli.keys.changes import put_in_use
    from pairwarden.store.keys import key_type

    put_in_use(find_installation(home, sandbox), agent, purpose, key_type(purpose).generate(), "generated", yes)


@app.command()
def use(
    address: AddressArgument,
    yes: YesOption = False,
    agent: AgentOption = DEFAULT_AGENT,
    sandbox: SandboxOption = False,
    home: AnyHomeOption = None,
) -> None:
    """Put a retired key back in use."""
    from pairwarden.cli.keys.changes import find_key, put_in_use

    installation = find_installation(home, sandbox)
    put_in_use(installation, agent, *find_key(installation, agent, address), "restored", yes)


@app.command()
def export(
    address: AddressArgument,
    file: NewFileArgument,
    passphrase_file: PassphraseFileOption = None,
    yes: YesOption = False,
    agent: AgentOption = DEFAULT_AGENT,
    sandbox: SandboxOption = False,
    home: AnyHomeOption = None,
) -> None:
    """Write one key, in use or retired, for other wallets: as keystore JSON, or as a solana-keygen file."""
    from pairwarden.cli.keys.saving import export_key

    with in_terminal(find_installation(home, sandbox)) as installation:
        export_key(installation, agent, address, file, passphrase_file, yes)


@app.command()
def backup(
    file: NewFileArgument,
    passphrase_file: PassphraseFileOption = None,
    sandbox: SandboxOption = False,
    home: AnyHomeOption = None,
) -> None:
    """Write every key of every agent, retired ones too, to one file under a passphrase."""
    from pairwarden.cli.keys.saving import save_keys
    from pairwarden.cli.secret_input import ask_secret, new_file
    from pairwarden.owner.backups.stored_keys import is_on_postgres, read_stored_keys

    with in_terminal(find_installation(home, sandbox)) as installation:
        path, stored = new_file(file), event_loop.run(read_stored_keys, installation)
        save_keys(stored, path, partial(ask_secret, "A passphrase for the backup", passphrase_file, is_new=True))
    rest = "pg_dump saves those" if is_on_postgres(installation) else "`pairwarden backup` saves everything"
    say(f"It holds no records and no result files. {rest}.")


@app.command()
def restore(
    file: BackupArgument,
    passphrase_file: PassphraseFileOption = None,
    sandbox: SandboxOption = False,
    home: AnyHomeOption = None,
) -> None:
    """Bring back a backup's keys, on a new computer or when the stored keys no longer open. It removes nothing."""
    from pairwarden.cli.secret_input import ask_secret, read_file
    from pairwarden.owner.backups.restrictions import add_missing
    from pairwarden.store import key_backup

    content = read_file(file, key_backup.MAX_BYTES)
    saved = key_backup.decrypt(content, ask_secret("The backup's passphrase", passphrase_file))
    done = run_as_owner(home, sandbox, lambda runtime: key_backup.restore(runtime.store, runtime.vault, saved))
    if done.reopened:
        say("The keys here were locked. They are open again, under a new seal.", style="green")
    elif done.added:
        say(f"Restored {counted(len({key.public_id for key in done.added}), 'key')}.", style="green")
    else:
        say("Every key of this backup is already here.")
    list_keys(sandbox=sandbox, home=home)
    if not done.added:
        return
    installation = find_installation(home, sandbox)
    if added := add_missing(installation, saved.restrictions):
        say(f"These limits came with the keys, and are set again: {', '.join(added)}.")
    if installation.settings.limits.approval_above is None:
        say("No purchase needs your approval here. To change that, set approval_above under [limits].", style="yellow")
    say("Earlier spending is not in this backup, so the limits do not count it.")


@app.command()
def reseal(
    method: Annotated[Literal["keychain", "passphrase", "file"], typer.Argument(help="What is to protect the keys.")],
    passphrase_file: Annotated[
        Path | None,
        typer.Option("--passphrase-file", metavar="FILE", help="Holds the new passphrase, now and for hosts."),
    ] = None,
    sandbox: SandboxOption = False,
    home: AnyHomeOption = None,
) -> None:
    """Change what protects the keys, or their passphrase. Addresses and backups stay valid."""
    from pairwarden.cli.keys.resealing import move_custody

    move_custody(find_installation(home, sandbox), method, passphrase_file)
