"""The `[market]` table."""

import re
from typing import Any, Literal
from urllib.parse import parse_qsl, urlsplit

from pydantic import Field, field_validator

from pairwarden import redaction
from pairwarden.settings.table import Endpoint
from pairwarden.settings.values import HeaderSecret, Ids, Url, tidy

NO_MARKET = "none"

_PEAQ_PROVIDERS = ("walrus", "akash", "worldId", "geodnet", "aethir")
_PUBLIC_IDS = ("rpId", "appId")
_KEY_IN_PATH_CHARS = 20


class Market(Endpoint):
    url: Url | None = Field(
        None,
        description="The market's URL. peaq's is https://orchestration.peaq.xyz. "
        '"none" says that you want no market.',
    )
    api_key: HeaderSecret | None = Field(None, description="The market's API key, if it wants one.")
    machines: Ids = Field((), description="The ids (mach_...) of the machines that the agent may buy for.")
    agent_provider: str | None = Field(
        None, description='The agent\'s maker, as told to the market. By default "anthropic" under Claude, else "mcp".'
    )
    agent_role: str = Field("buyer", description="The agent's role, as told to the market.")
    agent_did: str | None = Field(None, description="The agent's DID. By default, the did:pkh of the agent key.")
    description: str | None = Field(None, description="The pairing's description. By default, the MCP host's name.")
    currency: Literal["USD", "USDC", "USDT"] = Field("USD", description="The currency named in the pairing's limits.")
    provider_credentials: dict[str, dict[str, Any]] = Field(
        default_factory=dict,
        repr=False,
        description="Your own credentials for providers, one table each: walrus, akash, world_id, geodnet, aethir. "
        "Their keys may be in snake_case or camelCase. They go with searches, orders and reads, except to devices.",
    )
    providers_set_up: Ids = Field(
        (),
        description="The provider keys that you have set up with the market. "
        "A service that is listed as needing set-up or credentials is then ordered all the same.",
    )

    @property
    def is_off(self) -> bool:
        """The owner chose to have no market."""
        return self.url is None and "url" in self.model_fields_set

    @field_validator("url", mode="before")
    @classmethod
    def _read_none(cls, url: Any) -> Any:
        return None if isinstance(url, str) and tidy(url).lower() == NO_MARKET else url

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
    def _read_credentials(cls, providers: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        on_the_wire = {}
        for provider, fields in providers.items():
            if (name := _camel_case(provider)) in _PEAQ_PROVIDERS:
                on_the_wire[name] = {_camel_case(key): value for key, value in fields.items()}
            else:
                on_the_wire[provider] = fields
            _remember_secrets(fields)
        return on_the_wire


def _camel_case(name: str) -> str:
    return re.sub(r"[_-]([a-z])", lambda letter: letter[1].upper(), name)


def _remember_secrets(value: Any, key: str = "") -> None:
    """Everything counts as a secret but public ids, and the parts of a URL that say where it leads."""
    if isinstance(value, dict):
        for name, part in value.items():
            _remember_secrets(part, _camel_case(name))
    elif isinstance(value, list):
        for part in value:
            _remember_secrets(part, key)
    elif isinstance(value, str):
        is_url = key.lower().endswith(("url", "endpoints")) and value.startswith(("https://", "http://"))
        for secret in _secrets_in_url(value) if is_url else () if key in _PUBLIC_IDS else (value,):
            redaction.remember(secret, permanent=True)
    elif not isinstance(value, int):
        raise ValueError("may hold only text, whole numbers and true or false; put it in quotes")


def _secrets_in_url(url: str) -> list[str | None]:
    parts = urlsplit(url)
    keys_in_path = [segment for segment in parts.path.split("/") if len(segment) >= _KEY_IN_PATH_CHARS]
    return [parts.password or parts.username, *keys_in_path, *(value for _, value in parse_qsl(parts.query))]
