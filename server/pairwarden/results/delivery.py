"""A copy of a paid file in the folder that the owner names, where the agent's own file tools can read it."""

from pathlib import Path

import anyio

from pairwarden.files import writing_private
from pairwarden.results.files import StoredFile
from pairwarden.results.kinds import saved_extension
from pairwarden.results.storage import Storage


async def deliver(storage: Storage, file: StoredFile, folder: Path) -> Path:
    """A file of that name is never replaced, since the agent may have worked on it. Raises OSError."""
    path = (folder / f"{file.id}.{saved_extension(file.media_type)}").absolute()
    if not path.is_file():
        with writing_private(path, replace=False) as copy:
            async for data in storage.read(file):
                await anyio.to_thread.run_sync(copy.write, data)
    return path
