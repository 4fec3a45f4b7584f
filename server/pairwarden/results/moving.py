"""Takes the result files along when the records move from SQLite to PostgreSQL."""

import hashlib
from functools import partial
from pathlib import Path

from sqlalchemy import func, select

from pairwarden.errors import StoreUnavailable
from pairwarden.results.files import StoredFile, from_row
from pairwarden.results.storage import CHUNK_BYTES, FOLDER, add_chunk, disk_faults
from pairwarden.store.schema.results_tables import result_chunks, result_files
from pairwarden.store.transaction import Transaction


def copy_files(state_folder: Path, target: Transaction) -> dict[str, int]:
    """Runs in the move's transaction, after the tables are copied. A file that the owner deleted stays gone."""
    for file in [from_row(row) for row in target.run(select(result_files))]:
        if (path := state_folder / FOLDER / file.name).is_file():
            _copy(path, file, target)
    return {result_chunks.name: target.run(select(func.count()).select_from(result_chunks)).scalar_one()}


def _copy(path: Path, file: StoredFile, target: Transaction) -> None:
    digest = hashlib.sha256()
    chunks = select(result_chunks.c.content).where(result_chunks.c.file_id == file.id)
    with disk_faults(), path.open("rb") as source:
        for number, content in enumerate(iter(partial(source.read, CHUNK_BYTES), b"")):
            add_chunk(target, file.id, number, content)
            digest.update(target.run(chunks.where(result_chunks.c.number == number)).scalar_one())
    if digest.hexdigest() != file.sha256:
        raise StoreUnavailable(
            f"{path} has been changed since it was bought. Nothing was moved.",
            next_step="Move that file out of its folder, and run the command again.",
        )
