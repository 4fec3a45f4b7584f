"""The `[keys]` table."""

from pathlib import Path
from typing import Literal

from pydantic import field_validator

from pairwarden.settings.table import Table
from pairwarden.settings.values import (
    PrivateKey,
    Secret,
)


class Keys(Table):
    seal: Literal["auto", "keychain", "passphrase", "file"] = "auto"
    agent_key: PrivateKey | None = None
    wallet_key: PrivateKey | None = None
    ows_wallet: str | None = None
    ows_vault: Path | None = None
    ows_passphrase: Secret | None = None
    passphrase: Secret | None = None
    passphrase_file: Path | None = None

    @field_validator("ows_vault", "passphrase_file")
    @classmethod
    def _absolute(cls, path: Path | None) -> Path | None:
        if path is not None and not (path := path.expanduser()).is_absolute():
            raise ValueError("must be an absolute path, since a host's working directory is arbitrary")
        return path
