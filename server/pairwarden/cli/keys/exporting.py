"""Writing one key to a file that other wallets import."""

from pathlib import Path

from pairwarden.cli.keys.changes import find_key
from pairwarden.cli.keys.secret_input import ask_secret, invalid, new_file, write_new_file
from pairwarden.cli.options import run_on
from pairwarden.cli.output import confirm, explain, plain, say
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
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

    async def record(runtime: Runtime) -> None:
        await (await runtime.agent(agent)).context.audit("key.exported", key.address)

    run_on(installation, record)
    write_new_file(path, content.encode())
    say(plain("Wrote ", "green"), str(path))
