"""Writing keys to a file: all of them as a backup, or one for other wallets to import."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from pairwarden.cli import event_loop
from pairwarden.cli.keys.changes import find_key
from pairwarden.cli.output import confirm, counted, explain, plain, say
from pairwarden.cli.secret_input import ask_secret, invalid, new_file, write_new_file
from pairwarden.errors import PairwardenError
from pairwarden.owner.backups.restrictions import restrictions_of
from pairwarden.owner.backups.stored_keys import StoredKeys, try_to_audit
from pairwarden.settings.installation import Installation
from pairwarden.store import key_backup
from pairwarden.store.audit import EVERYONE
from pairwarden_signing import Ed25519Key, EvmKey


def export_key(
    installation: Installation, agent: str, address: str, file: Path, passphrase_file: Path | None, yes: bool
) -> None:
    path = new_file(file)
    _, key = find_key(installation, agent, address)
    if isinstance(key, Ed25519Key):
        raise invalid("A connection's key has no keystore form.", "It holds no money, and a backup includes it.")
    if isinstance(key, EvmKey):
        content = key.to_keystore(ask_secret("A password for the file", passphrase_file, is_new=True))
    elif passphrase_file is not None:
        raise invalid(
            "A solana-keygen file cannot have a password.",
            "Leave out --passphrase-file. For an encrypted copy, run `pairwarden keys backup FILE`.",
        )
    else:
        explain("A solana-keygen file is not encrypted. Whoever reads it can take this wallet's money.")
        confirm("Write it?", yes)
        content = key.to_keygen_file()

    record_saving(installation, "key.exported", key.address, agent)
    write_new_file(path, content.encode())
    say(plain("Wrote ", "green"), str(path))


def save_keys(stored: StoredKeys, path: Path, ask_passphrase: Callable[[], str]) -> None:
    saved, damaged = stored.unsealed()
    left_out = dict.fromkeys(damaged, "which is damaged here. Keep your earlier backups")
    try:
        saved.restrictions = restrictions_of(stored.installation)
    except PairwardenError:
        left_out["your limits"] = "since the settings cannot be read"
    passphrase = ask_passphrase()
    record_saving(stored.installation, "keys.backed_up", count=len(saved.keys))
    write_new_file(path, key_backup.encrypt(saved, passphrase))
    whole = {key.public_id for key in saved.keys if key.secret}
    say(plain(f"Backed up {counted(len(whole), 'key')} to ", "green"), str(path))
    for address in sorted({key.public_id for key in saved.keys} - whole):
        left_out.setdefault(address, "which comes from your settings")
    for what, why in left_out.items():
        say(f"Not in it: {what}, {why}.", style="yellow")
    say("Keep it away from this computer. Without its passphrase it is useless.")


def record_saving(
    installation: Installation, event: str, subject: str = "", agent: str = EVERYONE, **details: Any
) -> None:
    if not event_loop.run(partial(try_to_audit, installation, agent, event, subject, **details)):
        explain("The audit log cannot be written, so it will not show this.", style="yellow", error=True)
