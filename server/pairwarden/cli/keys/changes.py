"""Finding a stored key, and putting another one in use."""

from pathlib import Path
from typing import get_args

from pairwarden.cli import event_loop
from pairwarden.cli.keys.secret_input import ask_secret, invalid, read_file
from pairwarden.cli.keys.wording import Advice, consequences
from pairwarden.cli.options import in_terminal, run_on
from pairwarden.cli.output import confirm, explain, plain, say, suggest
from pairwarden.errors import PairwardenError
from pairwarden.owner.backups.stored_keys import read_stored_keys
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import DEFAULT_AGENT, Installation
from pairwarden.settings.nodes import require_solana_extra
from pairwarden.store.keys import SET_BY, AddressPurpose, StoredKey, public_id_of
from pairwarden_signing import EvmKey, SigningError
from pairwarden_signing.keystore import MAX_KEYSTORE_CHARACTERS


def read_solana_key(file: Path | None) -> StoredKey:
    require_solana_extra()
    from pairwarden_signing.solana import SolanaKey

    text = ask_secret("Private key in base58") if file is None else read_file(file, MAX_KEYSTORE_CHARACTERS)
    try:
        return SolanaKey.from_text(text)
    except SigningError as error:
        raise invalid(f"Nothing was imported: {error}.", "Give a solana-keygen file, or the key in base58.") from None


def read_key(file: Path | None, passphrase_file: Path | None) -> EvmKey:
    text = ask_secret("Private key in hex") if file is None else read_file(file, MAX_KEYSTORE_CHARACTERS)
    try:
        if text.lstrip().startswith("{"):
            return EvmKey.from_keystore(text, ask_secret("The keystore's password", passphrase_file))
        return EvmKey.from_hex(text)
    except SigningError as error:
        fix = "Give 64 hex digits, or a keystore JSON file. For a Solana key, run `pairwarden keys import solana`."
        raise invalid(f"Nothing was imported: {error}.", fix) from None


def find_key(installation: Installation, agent: str, public_id: str) -> tuple[str, StoredKey]:
    with in_terminal(installation):
        return event_loop.run(read_stored_keys, installation).find(agent, public_id)


def put_in_use(installation: Installation, agent: str, purpose: str, key: StoredKey, origin: str, yes: bool) -> None:
    new_id = public_id_of(key)

    async def look(runtime: Runtime) -> list[Advice]:
        member = await runtime.agent(agent)
        keys = member.context.keys
        for settable in get_args(AddressPurpose):
            if settable == purpose and await keys.address_in_settings(settable) not in (None, new_id):
                problem = f"{SET_BY[purpose]}, or its key in config.toml, would go on overriding the new key."
                raise invalid(problem, "Remove that setting first, here and in the host's entry.")
        used = next((record for record in await keys.records() if record.purpose == purpose), None)
        if used is None and purpose not in SET_BY:
            raise PairwardenError("NOT_FOUND", "No key has that purpose.", next_step="See `pairwarden keys`.")
        return [] if used is None or used.public_id == new_id else await consequences(member, purpose, used.public_id)

    async def add(runtime: Runtime) -> None:
        await (await runtime.agent(agent)).context.keys.add(purpose, key, origin)

    if lines := run_on(installation, look):
        for text, command in lines:
            if command is None:
                explain(text)
            else:
                suggest(installation, text, f"`{command}{'' if agent == DEFAULT_AGENT else f' --agent {agent}'}`")
        confirm("Go on?", yes)
    run_on(installation, add)
    say(plain(f"The {purpose} key is now ", "green"), new_id)
    suggest(installation, "A running server uses it at once. Back it up", "`pairwarden keys backup FILE`")
