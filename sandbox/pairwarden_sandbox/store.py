"""JSON documents in SQLite, shared by every process that opens the same folder."""

import json
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

Json = dict[str, Any]

_LOCK_WAIT_SECONDS = 30
_SCHEMA = """
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS documents (
    position INTEGER PRIMARY KEY, collection TEXT NOT NULL, key TEXT NOT NULL,
    grouping TEXT NOT NULL, body TEXT NOT NULL, UNIQUE (collection, key));
CREATE INDEX IF NOT EXISTS documents_by_group ON documents (collection, grouping);
COMMIT;
"""
_INSERT = "INSERT INTO documents (collection, key, grouping, body) VALUES (?, ?, ?, ?) ON CONFLICT DO "


class Store:
    """Documents by collection and key. A document's group, fixed when it is first put, is what lists it.

    Every look-up goes through an index. What is read is a copy: `put` it back to change it.
    """

    def __init__(self, folder: Path | None) -> None:
        if folder is not None:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._db = sqlite3.connect(
            ":memory:" if folder is None else folder / "sandbox.sqlite3",
            timeout=_LOCK_WAIT_SECONDS,
            isolation_level=None,
            # An embedding program may build the sandbox off its event loop, then use it on the loop.
            check_same_thread=False,
        )
        if folder is not None:
            self._enter_wal_mode()
        self._db.executescript(_SCHEMA)

    def _enter_wal_mode(self) -> None:
        # This pragma fails at once, ignoring the busy time-out, when another process is also starting.
        for attempts_left in range(_LOCK_WAIT_SECONDS * 100, -1, -1):
            try:
                self._db.execute("PRAGMA journal_mode=WAL")
                break
            except sqlite3.OperationalError as error:
                if not attempts_left or not error.sqlite_errorname.startswith("SQLITE_BUSY"):
                    raise
                time.sleep(0.01)
        self._db.execute("PRAGMA synchronous=OFF")

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing, and alone among processes. An inner one joins the outer. Never await inside."""
        if self._db.in_transaction:
            yield
            return
        self._db.execute("BEGIN IMMEDIATE")
        with self._db:
            yield

    def get(self, collection: str, key: str) -> Json | None:
        return self._one("collection = ? AND key = ?", collection, key)

    def last_between(self, collection: str, low: str, high: str) -> Json | None:
        """The document with the greatest key from `low` to `high`, both included."""
        return self._one("collection = ? AND key BETWEEN ? AND ? ORDER BY key DESC", collection, low, high)

    def put(self, collection: str, key: str, document: Json, *, group: str = "") -> None:
        row = (collection, key, group, json.dumps(document))
        self._db.execute(_INSERT + "UPDATE SET body = excluded.body", row)

    def add(self, collection: str, key: str, document: Json, *, group: str = "") -> bool:
        """Put unless the key is taken; says whether it was free."""
        row = (collection, key, group, json.dumps(document))
        return self._db.execute(_INSERT + "NOTHING", row).rowcount == 1

    def delete(self, collection: str, key: str) -> None:
        self._db.execute("DELETE FROM documents WHERE collection = ? AND key = ?", (collection, key))

    def count_up(self, name: str) -> int:
        """The next number of a named counter, from 1."""
        with self.transaction():
            value: int = (self.get("counters", name) or {"value": 0})["value"] + 1
            self.put("counters", name, {"value": value})
        return value

    def all(self, collection: str, *, group: str = "") -> list[Json]:
        """One group's documents, oldest first."""
        return [document for _, document in self.page(collection, group=group)]

    def page(
        self,
        collection: str,
        *,
        group: str = "",
        after: int | None = None,
        limit: int = -1,
        newest_first: bool = False,
    ) -> list[tuple[int, Json]]:
        """One group's documents with their positions, going on from the position `after`."""
        beyond, order, start = ("<", "DESC", 2**63 - 1) if newest_first else (">", "ASC", 0)
        rows = self._db.execute(
            "SELECT position, body FROM documents INDEXED BY documents_by_group "
            f"WHERE collection = ? AND grouping = ? AND position {beyond} ? "
            f"ORDER BY position {order} LIMIT ?",
            (collection, group, start if after is None else after, limit),
        )
        return [(position, json.loads(body)) for position, body in rows]

    def _one(self, where: str, *values: str) -> Json | None:
        rows = self._db.execute(f"SELECT body FROM documents WHERE {where} LIMIT 1", values).fetchall()
        return json.loads(rows[0][0]) if rows else None
