"""Reads a SQLite file that may be damaged, of an older format, or on a disk that is full or read-only.

Nothing here writes to that file, migrates it or trusts its indexes.
"""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from pairwarden.errors import StoreUnavailable
from pairwarden.store import database_file
from pairwarden.store.custody import Custody
from pairwarden.store.formats import VERSION_TABLE, require_readable
from pairwarden.store.keys import KeyRecord
from pairwarden.store.schema import audit, keys

_NO_LOCKS = "win32-none" if os.name == "nt" else "unix-none"


class Damaged(StoreUnavailable):
    def __init__(self, path: Path, part: str) -> None:
        super().__init__(
            f"{path} is damaged: {part} cannot be read.",
            next_step="Keep the file, and run `pairwarden restore FILE --replace` with an earlier backup.",
        )


def read_keys(path: Path) -> tuple[Custody | None, list[KeyRecord]]:
    """The seal and every key. Their two tables are the same in every format."""
    if database_file.is_new(path):
        return None, []
    try:
        with closing(open_read_only(path)) as source:
            with suppress(sqlite3.DatabaseError):
                require_readable(source.execute(f"SELECT max(version_num) FROM {VERSION_TABLE.name}").fetchone()[0])
            # The keys come first: a key is stored only after the seal.
            rows = source.execute(f"SELECT {', '.join(keys.c.keys())} FROM keys NOT INDEXED").fetchall()
            seal = source.execute("SELECT value FROM facts NOT INDEXED WHERE name = 'seal'").fetchone()
        return seal and json.loads(seal[0]), [KeyRecord(*row) for row in sorted(rows)]
    except (sqlite3.DatabaseError, ValueError, TypeError) as error:
        raise Damaged(path, f"its keys ({error})") from None


def snapshot(path: Path, copy: Path) -> bool:
    """Writes one moment of the database, for which no writer waits, to a sound new file.

    True if audit entries had to be left out. No decision about money rests on those. Other losses raise `Damaged`.
    """
    try:
        with closing(open_read_only(path)) as source:
            with closing(sqlite3.connect(copy)) as target:
                source.backup(target)
                if _is_sound(target):
                    return False
            copy.unlink()
            with closing(sqlite3.connect(copy)) as target, target:
                return _rebuild(path, source, target)
    except sqlite3.OperationalError as error:
        raise StoreUnavailable(f"{path} cannot be copied ({error}).", next_step="Free some disk space.") from None
    except sqlite3.DatabaseError as error:
        raise Damaged(path, f"its tables ({error})") from None


def open_read_only(path: Path) -> sqlite3.Connection:
    """Where SQLite cannot make its side files, no server can be writing either, so no lock is needed."""
    uri = f"{path.absolute().as_uri()}?mode=ro"
    with suppress(sqlite3.OperationalError):
        return _connect(uri, "NORMAL")
    if Path(f"{path}-wal").exists():
        return _connect(f"{uri}&vfs={_NO_LOCKS}", "EXCLUSIVE")  # which keeps the log's index in memory
    return _connect(f"{uri}&immutable=1", "NORMAL")


def _connect(uri: str, locking_mode: str) -> sqlite3.Connection:
    source = sqlite3.connect(uri, uri=True, isolation_level=None)
    try:
        source.execute(f"PRAGMA locking_mode={locking_mode}")
        source.execute("PRAGMA writable_schema=ON")  # so that a file which is cut short is read as far as it goes
        source.execute("BEGIN")
        source.execute("PRAGMA schema_version").fetchall()
    except sqlite3.Error:
        source.close()
        raise
    return source


def _is_sound(database: sqlite3.Connection) -> bool:
    with suppress(sqlite3.DatabaseError):
        return bool(database.execute("PRAGMA integrity_check(1)").fetchone() == ("ok",))
    return False


def _rebuild(path: Path, source: sqlite3.Connection, target: sqlite3.Connection) -> bool:
    has_gaps = False
    ours = "sql IS NOT NULL AND name NOT LIKE 'sqlite%'"
    for kind, name, definition in source.execute(f"SELECT type, name, sql FROM sqlite_master WHERE {ours}").fetchall():
        target.execute(definition)
        if kind != "table":
            continue
        marks = ", ".join("?" for _ in target.execute(f'PRAGMA table_info("{name}")').fetchall())
        try:
            target.executemany(f'INSERT INTO "{name}" VALUES ({marks})', source.execute(f'SELECT * FROM "{name}"'))
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_FULL", "SQLITE_IOERR_WRITE")):
                raise
            if name != audit.name:
                raise Damaged(path, f"its table {name}") from None
            target.executemany(f"INSERT OR IGNORE INTO {name} VALUES ({marks})", _readable_entries(source))
            has_gaps = True
    return has_gaps


def _readable_entries(source: sqlite3.Connection) -> Iterator[Any]:
    """Each is looked up alone, so a bad page costs only its own entries. The last may be on that page too."""
    last = 0
    for query in ("SELECT max(seq) FROM audit", "SELECT max(seq + 0) FROM audit"):  # by the table, and by an index
        with suppress(sqlite3.DatabaseError):
            last = max(last, source.execute(query).fetchone()[0] or 0)
    for seq in range(1, last + 1):
        with suppress(sqlite3.DatabaseError):
            yield from source.execute("SELECT * FROM audit WHERE seq = ?", (seq,)).fetchall()
