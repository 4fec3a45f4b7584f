"""The `[market]` table."""

from typing import Any, Literal

from pydantic import Field, field_validator

from pairwarden import redaction
from pairwarden.settings.table import Endpoint
from pairwarden.settings.values import (
    HeaderSecret,
    Ids,
    Url,
)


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
