"""Makes a backup while servers go on working. It only reads the folder, which may be read-only or on a full disk."""

import io
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from pairwarden.errors import PairwardenError
from pairwarden.files import free_bytes, writing_private
from pairwarden.owner.backups.contents import CONFIG, MANIFEST, MEMBER, RESULTS, SANDBOX_SERVICES, Manifest
from pairwarden.owner.backups.envelope import Encrypting, refusal
from pairwarden.owner.backups.stored_keys import StoredKeys
from pairwarden.settings.environment import differing_variables
from pairwarden.settings.home import DATABASE_FILE
from pairwarden.settings.installation import Installation
from pairwarden.store.salvage import snapshot


@dataclass(frozen=True)
class Written:
    keys: int
    result_files: int
    left_out: list[str]


def write_backup(stored: StoredKeys, data_key: bytes, path: Path, passphrase: str, now: float) -> Written:
    """Raises `Damaged`, and writes nothing, if records of money cannot be read."""
    installation = stored.installation
    manifest = Manifest(created_at=now, sandbox=installation.sandbox, data_key=data_key.hex())
    try:
        with writing_private(path, replace=False) as file, _scratch(installation.state_folder, path) as scratch:
            result_files, lost = _pack(Encrypting(file, passphrase), manifest, installation.state_folder, scratch)
    except OSError as error:
        reason = error.strerror or "it exists already"
        raise refusal(
            f"The backup cannot be written to {path} ({reason}).", "Free some space, or choose another place."
        ) from None
    held = {record.public_id for record in stored.records if record.sealed}
    elsewhere = dict.fromkeys(record.public_id for record in stored.records if record.public_id not in held)
    left_out = [f"the key {address}, which comes from a variable or an OWS wallet" for address in elsewhere]
    return Written(len(held), result_files, lost + left_out + _only_in_shell(installation))


def _only_in_shell(installation: Installation) -> list[str]:
    with suppress(PairwardenError):  # broken settings are saved as they are
        names = differing_variables(installation, installation.seen_with({}))
        return [f"{name}, which is set only in this shell" for name in names]
    return []


@contextmanager
def _scratch(folder: Path, backup: Path) -> Iterator[Path]:
    """For the snapshot, which is not encrypted. So it goes beside the backup only if nowhere else has room."""
    needed = 2 * sum(path.stat().st_size for path in folder.glob(f"{DATABASE_FILE}*"))
    for place in (folder, Path(tempfile.gettempdir())):
        with suppress(OSError):
            if free_bytes(place) > needed:
                scratch = tempfile.TemporaryDirectory(dir=place, prefix=".backup-")
                break
    else:
        scratch = tempfile.TemporaryDirectory(dir=backup.parent, prefix=".backup-")
    with scratch:
        yield Path(scratch.name)


def _pack(envelope: Encrypting, manifest: Manifest, folder: Path, scratch: Path) -> tuple[int, list[str]]:
    """Gives the number of result files, and what could not be read.

    The records go first, so every result file that they name was whole before it is copied.
    """
    members, lost, result_files = {CONFIG: folder / CONFIG}, [], 0
    play_records = sorted((folder / SANDBOX_SERVICES).glob("*.sqlite3")) if manifest.sandbox else []
    for database in (folder / DATABASE_FILE, *play_records):
        members[database.relative_to(folder).as_posix()] = scratch / database.name
        if snapshot(database, scratch / database.name):
            lost.append("the entries of the audit log that are damaged here. Restoring this backup repairs the rest")
    for path in (folder / RESULTS).glob("*"):
        if MEMBER.fullmatch(name := f"{RESULTS}/{path.name}") and path.is_file():
            members[name] = path
    with tarfile.open(fileobj=envelope, mode="w|") as archive:
        _add(archive, MANIFEST, io.BytesIO(manifest.model_dump_json().encode()))
        for name, path in members.items():
            try:
                file = path.open("rb")
            except FileNotFoundError:  # no settings yet, or a result that has just been pruned
                continue
            except OSError as error:
                lost.append(f"{name}, which cannot be read ({error.strerror})")
                continue
            with file:
                _add(archive, name, file)
            result_files += name.startswith(RESULTS)
    envelope.finish()
    return result_files, lost


def _add(archive: tarfile.TarFile, name: str, file: BinaryIO) -> None:
    member = tarfile.TarInfo(name)
    member.size = file.seek(0, io.SEEK_END)
    file.seek(0)
    archive.addfile(member, file)
