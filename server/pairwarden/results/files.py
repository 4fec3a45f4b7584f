"""The record of each result file."""

from dataclasses import asdict, dataclass
from typing import Any

from sqlalchemy import Row, bindparam, select, update

from pairwarden.results.kinds import extension
from pairwarden.results.text_index import TextIndex
from pairwarden.store.schema.results_tables import result_files
from pairwarden.store.transaction import Transaction

URI_PREFIX = "pairwarden://results/"

_FIND = select(result_files).where(result_files.c.id == bindparam("id"), result_files.c.agent == bindparam("agent"))


@dataclass(frozen=True)
class FileReference:
    """What a purchase keeps, and can still tell when the file is gone."""

    id: str
    media_type: str
    bytes: int
    sha256: str


@dataclass(frozen=True)
class StoredFile:
    id: str
    agent: str
    media_type: str
    size: int
    sha256: str
    text_index: TextIndex | None
    redacted: bool  # the seller had echoed a secret of ours, so these are not quite its bytes
    paid: bool
    created_at: float

    @property
    def name(self) -> str:
        return f"{self.id}.{extension(self.media_type)}"

    @property
    def reading(self) -> tuple[str, str | None]:
        return self.media_type, self.text_index.charset if self.text_index else None

    @property
    def reference(self) -> FileReference:
        return FileReference(self.id, self.media_type, self.size, self.sha256)


def add(tx: Transaction, file: StoredFile) -> None:
    tx.upsert(result_files, [asdict(file)])


def find(tx: Transaction, agent: str, file_id: str) -> StoredFile | None:
    row = tx.run(_FIND, agent=agent, id=file_id).first()
    return None if row is None else from_row(row)


def newest(tx: Transaction, agent: str, count: int) -> list[StoredFile]:
    query = select(result_files).where(result_files.c.agent == agent).order_by(result_files.c.created_at.desc())
    return [from_row(row) for row in tx.run(query.limit(count))]


def renew_twin(tx: Transaction, file: StoredFile) -> StoredFile | None:
    """The agent's free file with the same content, if there is one. It then counts as new."""
    columns = result_files.c
    same = (columns.agent == file.agent, ~columns.paid, columns.sha256 == file.sha256)
    twins = (from_row(row) for row in tx.run(select(result_files).where(*same)).all())
    twin = next((twin for twin in twins if twin.reading == file.reading), None)
    if twin is not None:
        tx.run(update(result_files).where(columns.id == twin.id).values(created_at=file.created_at))
    return twin


def from_row(row: Row[*tuple[Any, ...]]) -> StoredFile:
    fields = row._asdict()
    index = fields.pop("text_index")
    return StoredFile(**fields, text_index=TextIndex(**index) if index else None)
