"""The `[files]` table."""

from pathlib import Path

from pydantic import Field, field_validator

from pairwarden.settings.results import Folder
from pairwarden.settings.table import Table


class Files(Table):
    share: Folder = Field(
        None,
        description="The one folder whose files an agent may send to a connection. "
        "It must be absolute or start with ~, and must not hold Pairwarden's own folder.",
    )

    @field_validator("share")
    @classmethod
    def _is_absolute(cls, folder: Path | None) -> Path | None:
        if folder is not None and not folder.is_absolute():
            raise ValueError("must be an absolute path, since a host's working directory is arbitrary")
        return folder
