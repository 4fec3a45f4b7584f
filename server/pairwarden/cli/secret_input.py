"""Secrets come from a hidden prompt, a pipe or a file. Never from an argument, which other users can read."""

import sys
from pathlib import Path

import typer

from pairwarden import redaction
from pairwarden.errors import PairwardenError
from pairwarden.files import expand_user, write_private
from pairwarden.settings.values import decode_text
from pairwarden.store.custody import MAX_PASSPHRASE_BYTES, read_passphrase_file

MIN_PASSPHRASE_LENGTH = 10


def ask_secret(what: str, file: Path | None = None, *, is_new: bool = False) -> str:
    if file is not None:
        secret = read_passphrase_file(expand_user(file))
    elif sys.stdin.isatty():
        secret = typer.prompt(f"{what} (hidden)", hide_input=True, confirmation_prompt=is_new and "Again")
    else:
        secret = sys.stdin.readline(MAX_PASSPHRASE_BYTES).rstrip("\r\n")
    if not secret:
        raise invalid(f"{what}: nothing was given.", "Type it in a terminal, or pipe it in.")
    if is_new and len(secret) < MIN_PASSPHRASE_LENGTH:
        raise invalid("That is too easy to guess.", f"Use at least {MIN_PASSPHRASE_LENGTH} characters.")
    redaction.remember(secret)
    return secret


def read_file(path: Path, limit: int) -> str:
    """Its errors leave the path out: a key may have been pasted in its place."""
    try:
        with expand_user(path).open("rb") as file:
            raw = file.read(limit + 1)
        if len(raw) > limit:
            raise ValueError(f"it is larger than {limit} bytes")
        return decode_text(raw)
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else error
        fix = "Give the path of a file. Never put a key itself on the command line."
        raise invalid(f"The file cannot be read ({reason}).", fix) from None


def new_file(path: Path) -> Path:
    path = expand_user(path).absolute()
    if path.exists() or path.is_symlink():
        raise invalid(f"{path} already exists, and is left alone.", "Choose another name.")
    return path


def write_new_file(path: Path, content: bytes) -> None:
    try:
        write_private(path, content, replace=False)
        is_ours = path.read_bytes() == content
    except OSError as error:
        raise invalid(f"{path} cannot be written ({error.strerror}).", "Choose another place.") from None
    if not is_ours:
        raise invalid(f"Another program has just made {path}.", "Choose another name.")


def invalid(problem: str, fix: str) -> PairwardenError:
    return PairwardenError("INVALID_ARGUMENTS", problem, next_step=fix)
