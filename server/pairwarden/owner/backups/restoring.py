"""Brings a backup back. It is unpacked, checked and sealed for this computer before anything here is touched.

Whatever the folder held is moved into a folder inside it, where it still works. Nothing is deleted.
"""

import shutil
import sqlite3
import tarfile
import tempfile
import time
from collections.abc import Callable
from contextlib import aclosing, closing
from dataclasses import dataclass
from pathlib import Path
from typing import IO, BinaryIO

from pairwarden.errors import PairwardenError, StoreUnavailable
from pairwarden.files import flush_folder, private_folder, write_private, writing_private
from pairwarden.owner.backups.catching_up import Restored, catch_up
from pairwarden.owner.backups.contents import MANIFEST, MEMBER, PARTS, Manifest, refuse_postgres
from pairwarden.owner.backups.envelope import Decrypting, read_format, refusal
from pairwarden.owner.backups.replaced import take_over
from pairwarden.owner.backups.sealing import seal_settings
from pairwarden.settings.home import DATABASE_FILE
from pairwarden.settings.installation import Installation
from pairwarden.store import custody, salvage
from pairwarden.store.database_file import KEY_FILE, SET_ASIDE
from pairwarden.store.sqlite import SqliteStore
from pairwarden.store.transaction import Clock
from pairwarden.store.vault import Vault, is_data_key_of

_SIDE_FILES = (f"{DATABASE_FILE}-wal", f"{DATABASE_FILE}-shm")


@dataclass(frozen=True)
class Outcome:
    created_at: float
    records: Restored
    seal: str
    set_aside: Path | None


async def restore_backup(
    installation: Installation,
    path: Path,
    ask_passphrase: Callable[[], str],
    *,
    replace: bool,
    clock: Clock = time.time,
) -> Outcome:
    folder = installation.state_folder
    try:
        with _open(path) as file:
            read_format(file)
            _require_free(installation, replace)
            envelope = Decrypting(file, ask_passphrase())
            with tempfile.TemporaryDirectory(dir=private_folder(folder), prefix=".restore-") as scratch:
                staged = Path(scratch)
                manifest = _unpack(envelope, staged, installation.sandbox)
                settings = seal_settings(installation, staged)
                _require_free(installation, replace)  # which also empties the log, so that the stamp holds
                before, replaced = _stamp(folder), take_over(folder, staged, manifest)
                async with aclosing(SqliteStore(staged / DATABASE_FILE, clock)) as store:
                    records = await store.write(lambda tx: catch_up(tx, manifest.created_at, replaced))
                    custody.set_damaged_key_file_aside(folder)
                    vault = Vault(store, installation)
                    await vault.reseal(bytes.fromhex(manifest.data_key), settings, forget_old=False)
                    seal = await vault.method() or "file"
                _require_free(installation, replace)  # a host may have started a server meanwhile
                if _stamp(folder) != before:
                    raise _in_use(folder / DATABASE_FILE)
                return Outcome(manifest.created_at, records, seal, _swap(folder, staged))
    except OSError as error:
        problem = f"The restore stopped at {error.filename or folder} ({error.strerror})."
        next_step = "Check the path, its permissions and the free disk space, and run the command again."
        raise PairwardenError("INVALID_ARGUMENTS", problem, next_step=next_step) from None


def _open(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except OSError as error:
        problem = f"{path} cannot be read ({error.strerror})."
        raise refusal(problem, "Name a file that `pairwarden backup FILE` wrote.") from None


def _require_free(installation: Installation, replace: bool) -> None:
    try:
        installation.database_url  # noqa: B018 - broken settings may be why the owner restores
    except PairwardenError:
        pass
    else:
        refuse_postgres(installation)
    database = installation.state_folder / DATABASE_FILE
    if database.exists() and _may_hold_keys(database) and not replace:
        raise refusal(
            f"{installation.state_folder} already has keys, which may hold money.",
            "Add --replace, which moves everything there into a folder of its own, or name a new folder with --home.",
        )


def _may_hold_keys(database: Path) -> bool:
    """SQLite grants the exclusive mode only when no other process has the file open, even an idle one."""
    if database.stat().st_size == 0:  # SQLite would take it for new, and delete its log
        return True
    try:
        with closing(sqlite3.connect(database, timeout=1)) as driver:
            driver.execute("PRAGMA locking_mode=EXCLUSIVE")
            driver.execute("BEGIN EXCLUSIVE")
            return driver.execute("SELECT 1 FROM keys LIMIT 1").fetchone() is not None
    except sqlite3.Error as error:
        if error.sqlite_errorname.startswith("SQLITE_BUSY"):
            raise _in_use(database) from None
        return True


def _stamp(folder: Path) -> int | None:
    return (folder / DATABASE_FILE).stat().st_mtime_ns if (folder / DATABASE_FILE).exists() else None


def _in_use(database: Path) -> StoreUnavailable:
    next_step = "Quit the hosts that start Pairwarden, stop its console, and run the command again."
    return StoreUnavailable(f"{database} is in use. Nothing was changed.", next_step=next_step)


def _unpack(envelope: Decrypting, staged: Path, sandbox: bool) -> Manifest:
    try:
        with tarfile.open(fileobj=envelope, mode="r|") as archive:
            manifest = Manifest.model_validate_json(_content(archive, archive.next(), MANIFEST).read(4096))
            if manifest.sandbox != sandbox:
                kind, change = ("the sandbox", "Add") if manifest.sandbox else ("real money", "Leave out")
                raise refusal(f"This is a backup of an installation for {kind}.", f"{change} --sandbox.")
            while member := archive.next():
                content = _content(archive, member, member.name if MEMBER.fullmatch(member.name) else None)
                with writing_private(staged / member.name, replace=True) as file:
                    shutil.copyfileobj(content, file)
        if not (staged / DATABASE_FILE).exists():
            raise ValueError("no records")
    except (tarfile.TarError, ValueError):
        raise refusal("This backup holds something that this version cannot read.", "Upgrade Pairwarden.") from None
    envelope.finish()
    seal, _ = salvage.read_keys(staged / DATABASE_FILE)
    if not is_data_key_of(seal, bytes.fromhex(manifest.data_key)):
        raise refusal("The key in this backup does not open its records.", "Use another backup.")
    return manifest


def _content(archive: tarfile.TarFile, member: tarfile.TarInfo | None, name: str | None) -> IO[bytes]:
    if member is None or member.name != name or not member.isfile() or not (content := archive.extractfile(member)):
        raise ValueError("an unknown member")
    if member.issparse():
        raise ValueError("a member that unpacks to more than it holds")
    return content


def _swap(folder: Path, staged: Path) -> Path | None:
    """The records leave first and arrive last, so they never meet another installation's settings or files."""
    old = [path for name in (*_SIDE_FILES, *reversed(PARTS)) if (path := folder / name).exists()]
    set_aside = None
    if old:
        set_aside = Path(tempfile.mkdtemp(dir=folder, prefix=time.strftime(f"{SET_ASIDE}%Y-%m-%d-")))
        if (key_file := folder / KEY_FILE).exists():
            write_private(set_aside / KEY_FILE, key_file.read_bytes())  # the new seal may use it too
        for path in old:
            path.rename(set_aside / path.name)
        flush_folder(set_aside)
    for name in PARTS:
        if (staged / name).exists():
            (staged / name).rename(folder / name)
    flush_folder(folder)
    return set_aside
