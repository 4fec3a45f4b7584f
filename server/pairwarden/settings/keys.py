"""The `[keys]` table."""

from pathlib import Path
from typing import Literal

from pydantic import Field, field_validator

from pairwarden.files import expand_user
from pairwarden.settings.table import Table
from pairwarden.settings.values import PrivateKey, Secret


class Keys(Table):
    seal: Literal["auto", "keychain", "passphrase", "file"] = Field(
        "auto",
        description="What protects the stored keys. With auto: the OS keychain, else a passphrase if one is set, "
        "else a key file. Change it later with `pairwarden keys reseal`.",
    )
    agent_key: PrivateKey | None = Field(
        None, description="A private key in hex that identifies the agent, in place of the stored one."
    )
    wallet_key: PrivateKey | None = Field(
        None, description="A private key in hex that pays on EVM chains, in place of the stored one."
    )
    ows_wallet: str | None = Field(
        None,
        description="The name of an Open Wallet Standard wallet that pays, on EVM chains and on Solana. "
        "It overrides wallet_key and the stored keys.",
    )
    ows_vault: Path | None = Field(None, description="The folder of the OWS vault, if it is not the usual one.")
    ows_passphrase: Secret | None = Field(None, description="The passphrase or API token of the OWS wallet.")
    passphrase: Secret | None = Field(None, description="The passphrase that protects the stored keys.")
    passphrase_file: Path | None = Field(None, description="A file that holds that passphrase.")

    @field_validator("ows_vault", "passphrase_file")
    @classmethod
    def _absolute(cls, path: Path | None) -> Path | None:
        if path is not None and not (path := expand_user(path)).is_absolute():
            raise ValueError("must be an absolute path, since a host's working directory is arbitrary")
        return path
