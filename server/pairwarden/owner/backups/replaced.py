"""The folder that a restore replaces. What it knows of later spending, keys and stops must not be forgotten."""

import os
import shutil
import sqlite3
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from pairwarden.errors import StoreUnavailable
from pairwarden.owner.backups.contents import CONFIG, MEMBER, RESULTS, Manifest
from pairwarden.settings.home import DATABASE_FILE
from pairwarden.store import database_file, salvage
from pairwarden.store.keys import KeyRecord
from pairwarden.store.vault import is_data_key_of

# Entries that change nothing which a restore could undo.
_ONLY_NOTES = "('audit.checkpoint', 'backup.started', 'keys.backed_up', 'key.exported', 'console.signed_in')"


@dataclass
class Replaced:
    reasons: list[str] = field(default_factory=list)  # to freeze
    keys: list[KeyRecord] = field(default_factory=list)  # which the restored records must hold
    records_kept: bool = False


def take_over(folder: Path, staged: Path, manifest: Manifest) -> Replaced:
    """Where the folder's records continue the backup's and can be read, they take their place in `staged`."""
    old, replaced, is_same_vault = folder / DATABASE_FILE, Replaced(), False
    try:
        if database_file.is_new(old):
            return replaced
        seal, keys = salvage.read_keys(old)
        is_same_vault = is_data_key_of(seal, bytes.fromhex(manifest.data_key))
        saved_keys = salvage.read_keys(staged / DATABASE_FILE)[1]
        replaced.keys = _with_later(saved_keys, keys) if is_same_vault else []
        if _is_frozen(old):
            replaced.reasons.append("The folder was frozen before the restore.")
        salvage.snapshot(old, later := staged / "replaced.db")
        is_newer, continues = _compare(later, staged / DATABASE_FILE, manifest.created_at)
    except (StoreUnavailable, sqlite3.DatabaseError):
        replaced.reasons.append("The records that were here cannot be read, so later spending no longer counts.")
    else:
        # The sandbox's market goes back to the backup too, and would not know the later orders.
        replaced.records_kept = is_newer and continues and is_same_vault and not manifest.sandbox
        if replaced.records_kept:
            later.replace(staged / DATABASE_FILE)
            _link_results(folder / RESULTS, staged / RESULTS)
            replaced.reasons.append("The folder was used after the backup. Its later records were kept.")
        elif is_newer:
            replaced.reasons.append(
                "The folder was used after the backup. What was spent, stopped or revoked there no longer counts."
            )
    if is_same_vault and _content(folder / CONFIG) != _content(staged / CONFIG):
        replaced.reasons.append("The settings are the backup's again, and differ from those that were here.")
    return replaced


def _with_later(saved: list[KeyRecord], here: list[KeyRecord]) -> list[KeyRecord]:
    """A key that was made after the backup stays in use: the earlier one may have been retired for a reason."""
    places = {(key.agent, key.purpose, key.generation): key for key in (*here, *saved)}
    return list(places.values())


def _is_frozen(database: Path) -> bool:
    with closing(salvage.open_read_only(database)) as source:
        return source.execute("SELECT 1 FROM facts NOT INDEXED WHERE name = 'frozen'").fetchone() is not None


def _compare(here: Path, saved: Path, saved_at: float) -> tuple[bool, bool]:
    """Whether the records here have anything after the backup, and whether they have all that it has."""
    with closing(sqlite3.connect(here)) as database:
        database.execute("ATTACH ? AS saved", (str(saved),))

        def has(rows: str, *values: float) -> bool:
            return database.execute(f"SELECT 1 FROM {rows} LIMIT 1", values).fetchone() is not None

        is_newer = has(
            f"main.audit WHERE event NOT IN {_ONLY_NOTES} AND hash NOT IN (SELECT hash FROM saved.audit) "
            "AND (seq > (SELECT max(seq) FROM saved.audit) OR CAST(strftime('%s', at) AS REAL) >= ?)",
            int(saved_at),
        ) or has("main.purchases WHERE id NOT IN (SELECT id FROM saved.purchases)")
        lacks_some = has(
            "saved.purchases AS theirs WHERE NOT EXISTS (SELECT 1 FROM main.purchases WHERE id = theirs.id)"
        ) or has(
            f"saved.audit AS theirs JOIN main.audit AS ours USING (seq) WHERE theirs.hash != ours.hash "
            f"AND theirs.event NOT IN {_ONLY_NOTES}"
        )
        return is_newer, not lacks_some and not has("saved.audit WHERE seq > (SELECT max(seq) FROM main.audit)")


def _link_results(here: Path, staged: Path) -> None:
    """A result file never changes, so the backup's copy stands where both have one."""
    for path in here.glob("*"):
        if MEMBER.fullmatch(f"{RESULTS}/{path.name}") and path.is_file() and not (staged / path.name).exists():
            staged.mkdir(mode=0o700, exist_ok=True)
            try:
                os.link(path, staged / path.name)
            except OSError:
                shutil.copy2(path, staged / path.name)


def _content(path: Path) -> bytes | None:
    with suppress(OSError):
        return path.read_bytes()
    return None
