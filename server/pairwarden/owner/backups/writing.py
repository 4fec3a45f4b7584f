"""Makes a backup while servers go on working."""

import io
import sqlite3
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from sqlalchemy import select

from pairwarden.errors import PairwardenError, StoreUnavailable
from pairwarden.files import writing_private
from pairwarden.owner.backups.contents import CONFIG, MANIFEST, MEMBER, RESULTS, SANDBOX_SERVICES, Manifest
from pairwarden.owner.backups.envelope import Encrypting, refusal
from pairwarden.runtime import Runtime
from pairwarden.settings.environment import differing_variables
from pairwarden.settings.installation import Installation
from pairwarden.store import audit
from pairwarden.store.schema import keys
from pairwarden.store.sqlite import DATABASE_FILE
from pairwarden.store.transaction import Transaction


@dataclass(frozen=True)
class Written:
    keys: int
    result_files: int
    left_out: list[str]  # what the owner must carry over by hand


async def require_keys(runtime: Runtime) -> None:
    """Finds what would stop a backup, before a passphrase is asked for."""
    if not await runtime.store.read(_keys):
        raise PairwardenError("NOT_FOUND", "There is nothing to back up yet.", next_step="Run `pairwarden init`.")
    await runtime.vault.open()


async def write_backup(runtime: Runtime, path: Path, passphrase: str) -> Written:
    installation = runtime.installation
    data_key = await runtime.vault.data_key()
    await runtime.store.write(lambda tx: audit.record(tx, audit.EVERYONE, "backup.started"))
    is_stored = await runtime.store.read(_keys)
    manifest = Manifest(created_at=runtime.clock(), sandbox=installation.sandbox, data_key=data_key.hex())
    try:
        with writing_private(path, replace=False) as file:
            result_files = _pack(Encrypting(file, passphrase), manifest, installation.state_folder)
    except OSError as error:
        reason = error.strerror or "it exists already"
        raise refusal(
            f"The backup cannot be written to {path} ({reason}).", "Free some space, or choose another place."
        ) from None
    left_out = [
        f"the key {address}, which comes from a variable or an OWS wallet"
        for address, stored in is_stored.items()
        if not stored
    ]
    return Written(sum(is_stored.values()), result_files, left_out + _only_in_shell(installation))


def _keys(tx: Transaction) -> dict[str, bool]:
    """Each address, and whether its key is in the records."""
    found: dict[str, bool] = {}
    for public_id, sealed in tx.run(select(keys.c.public_id, keys.c.sealed)):
        found[public_id] = found.get(public_id, False) or sealed is not None
    return found


def _only_in_shell(installation: Installation) -> list[str]:
    names = differing_variables(installation, installation.seen_with({}))
    return [f"{name}, which is set only in this shell" for name in names]


def _pack(envelope: Encrypting, manifest: Manifest, folder: Path) -> int:
    """The records go first, so every result file that they name was whole before it is copied."""
    result_files = 0
    with tarfile.open(fileobj=envelope, mode="w|") as archive:
        _add(archive, MANIFEST, io.BytesIO(manifest.model_dump_json().encode()))
        for name, path in _members(folder, manifest.sandbox):
            try:
                file = path.open("rb")
            except FileNotFoundError:  # no settings yet, or a result that has just been pruned
                continue
            with file:
                _add(archive, name, file)
            result_files += name.startswith(RESULTS)
    envelope.finish()
    return result_files


def _members(folder: Path, sandbox: bool) -> Iterator[tuple[str, Path]]:
    yield CONFIG, folder / CONFIG
    play_records = sorted((folder / SANDBOX_SERVICES).glob("*.sqlite3")) if sandbox else []
    for database in (folder / DATABASE_FILE, *play_records):
        with tempfile.TemporaryDirectory(dir=folder, prefix=".backup-") as scratch:
            yield database.relative_to(folder).as_posix(), _snapshot(database, Path(scratch))
    for path in (folder / RESULTS).glob("*"):
        if MEMBER.fullmatch(name := f"{RESULTS}/{path.name}") and path.is_file():
            yield name, path


def _snapshot(database: Path, scratch: Path) -> Path:
    """One moment of the database. Writers do not wait for it."""
    copy = scratch / database.name
    try:
        with closing(sqlite3.connect(database)) as source, closing(sqlite3.connect(copy)) as target:
            source.backup(target)
            is_sound = target.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok"
    except sqlite3.Error as error:
        raise StoreUnavailable(f"{database} cannot be copied ({error}), so no backup was made.") from None
    if not is_sound:
        next_step = "Save the keys with `pairwarden keys backup FILE`, and keep your earlier backups."
        raise StoreUnavailable(f"{database} is damaged, so no backup was made.", next_step=next_step)
    return copy


def _add(archive: tarfile.TarFile, name: str, file: BinaryIO) -> None:
    member = tarfile.TarInfo(name)
    member.size = file.seek(0, io.SEEK_END)
    file.seek(0)
    archive.addfile(member, file)
