"""Reading a key that the owner brings."""

from pathlib import Path
from typing import TYPE_CHECKING

from pairwarden.cli.secret_input import ask_secret, invalid, read_file
from pairwarden.settings.nodes import require_solana_extra
from pairwarden_signing import EvmKey, SigningError
from pairwarden_signing.keystore import MAX_KEYSTORE_CHARACTERS

if TYPE_CHECKING:
    from pairwarden_signing.solana import SolanaKey


def read_solana_key(file: Path | None) -> "SolanaKey":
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
