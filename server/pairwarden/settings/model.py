"""What can be set. Holding a `Settings` means that every value in it was checked."""

from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, StringConstraints, field_validator

from pairwarden import redaction
from pairwarden.settings.chains import CHAIN_IDS, chain_id
from pairwarden.settings.connections import Connection
from pairwarden.settings.fleet import HttpService
from pairwarden.settings.table import Endpoint, Table
from pairwarden.settings.values import (
    Dollars,
    HeaderSecret,
    Ids,
    PrivateKey,
    Secret,
    Url,
)

Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$")]


class Market(Endpoint):
    url: Url | None = None
    api_key: HeaderSecret | None = None
    machines: Ids = ()
    agent_provider: str | None = None
    agent_role: str = "buyer"
    agent_did: str | None = None
    description: str | None = None
    currency: Literal["USD", "USDC", "USDT"] = "USD"
    provider_credentials: dict[str, dict[str, Any]] = Field(default_factory=dict, repr=False)

    @field_validator("url")
    @classmethod
    def _drop_api_prefix(cls, url: str | None) -> str | None:
        return url and url.removesuffix("/api/v1").rstrip("/")

    @field_validator("currency", mode="before")
    @classmethod
    def _upper_case(cls, currency: Any) -> str:
        return str(currency).upper()

    @field_validator("provider_credentials")
    @classmethod
    def _remember_credentials(cls, providers: dict[str, Any]) -> dict[str, Any]:
        pending = list(providers.values())
        while pending:
            value = pending.pop()
            if isinstance(value, dict | list):
                pending.extend(value.values() if isinstance(value, dict) else value)
            elif isinstance(value, str):
                redaction.remember(value, permanent=True)
            elif not isinstance(value, int):
                raise ValueError("may hold only text, whole numbers and true or false; put it in quotes")
        return providers


class Limits(Table):
    per_transaction: Dollars = Decimal(0)
    daily: Dollars = Decimal(0)
    approval_above: Dollars | None = None
    overall_daily: Dollars | None = None
    allowed_skill_keys: Ids = ()
    denied_skill_keys: Ids = ()
    allowed_service_ids: Ids = ()
    denied_service_ids: Ids = ()


class Approvals(Endpoint):
    elicitation: bool = True
    device_actions: bool = True
    lifetime_minutes: int = Field(60, ge=1, le=7 * 24 * 60)
    webhook_url: Url | None = Field(None, repr=False)


class Chain(Endpoint):
    rpc_url: Url = Field(repr=False)
    chain_id: int | None = Field(None, gt=0)
    max_gas_fee: Decimal = Field(Decimal("0.01"), ge=0)


class Token(Table):
    """A token that the owner vouches for as worth one US dollar."""

    chain: str | int
    address: str = Field(pattern=r"^0x[0-9a-fA-F]{40}$")
    decimals: int = Field(ge=0, le=36)

    @field_validator("chain")
    @classmethod
    def _known_chain(cls, chain: str | int) -> str | int:
        if chain_id(chain) is None:
            raise ValueError(f"must be a chain id or one of {', '.join(CHAIN_IDS)}")
        return chain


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


class Database(Table):
    url: Secret | None = None


class Settings(Table):
    market: Market = Field(default_factory=Market)
    limits: Limits = Field(default_factory=Limits)
    approvals: Approvals = Field(default_factory=Approvals)
    chains: dict[Name, Chain] = Field(default_factory=dict)
    tokens: dict[Name, Token] = Field(default_factory=dict)
    connections: dict[Name, Connection] = Field(default_factory=dict)
    keys: Keys = Field(default_factory=Keys)
    database: Database = Field(default_factory=Database)
    http: HttpService = Field(default_factory=HttpService)

    @field_validator("chains")
    @classmethod
    def _chains_have_ids(cls, chains: dict[str, Chain]) -> dict[str, Chain]:
        for name, chain in chains.items():
            if chain.chain_id is None and chain_id(name) is None:
                raise ValueError(f"has {name!r}; give it a chain_id, or use one of {', '.join(CHAIN_IDS)}")
        return chains

    def chain(self, number: int) -> Chain | None:
        found = (chain for name, chain in self.chains.items() if (chain.chain_id or chain_id(name)) == number)
        return next(found, None)
