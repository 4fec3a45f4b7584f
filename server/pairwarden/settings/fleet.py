"""The `[http]` and `[database]` tables: how a fleet meets the network, and where its records are."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from pairwarden.settings.table import Endpoint, Table
from pairwarden.settings.values import HeaderSecret, Names, Secret, Url, read_url


def _exact_url(value: str) -> str:
    """A token's issuer is compared letter by letter, so a closing slash stays."""
    return read_url(value) + ("/" if value.endswith("/") else "")


class OAuth(Endpoint):
    issuer_url: Annotated[str, BeforeValidator(_exact_url)]
    jwks_url: Url | None = None
    audience: str | None = None
    required_scopes: Names = ()


class HttpService(Table):
    public_url: Url | None = None
    allowed_hosts: Names = ()
    allowed_origins: Names = ()
    trusted_proxies: Names = ()
    max_body_bytes: int = Field(1024 * 1024, ge=1024, le=64 * 1024 * 1024)
    requests_per_minute: int = Field(600, ge=1)
    failed_logins_per_minute: int = Field(30, ge=1)
    unready_seconds: int = Field(0, ge=0, le=600)
    drain_seconds: int = Field(25, ge=0, le=600)
    metrics_token: HeaderSecret | None = None
    oauth: OAuth | None = None


class Database(Table):
    url: Secret | None = None
