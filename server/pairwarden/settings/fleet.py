"""The `[http]` and `[database]` tables: how a fleet meets the network, and where its records are."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from pairwarden.settings.table import Endpoint, Table
from pairwarden.settings.values import HeaderSecret, Names, Secret, Url, read_url

DATABASE_CONNECTIONS = 10


def _exact_url(value: str) -> str:
    """A token's issuer is compared letter by letter, so a closing slash stays."""
    return read_url(value) + ("/" if value.endswith("/") else "")


class OAuth(Endpoint):
    issuer_url: Annotated[str, BeforeValidator(_exact_url)] = Field(
        description="The `iss` claim of your issuer's tokens, letter for letter."
    )
    jwks_url: Url | None = Field(None, description="The issuer's keys. Unset, its metadata says where they are.")
    audience: str | None = Field(None, description="What `aud` must contain. Unset, it is `public_url` with `/mcp`.")
    required_scopes: Names = Field(
        (), description="Scopes that every token must have. For `api://APP/NAME`, NAME alone counts too."
    )


class HttpService(Table):
    public_url: Url | None = Field(None, description="Where agents reach the service. Unset, the bound address.")
    allowed_hosts: Names = Field((), description="More names that the `Host` header may have.")
    allowed_origins: Names = Field((), description="Web pages that may call the service from a browser.")
    trusted_proxies: Names = Field((), description="Addresses or networks whose `X-Forwarded-For` is believed.")
    max_body_bytes: int = Field(1024 * 1024, ge=1024, le=64 * 1024 * 1024, description="The largest request.")
    max_concurrent_requests: int = Field(
        512, ge=2, description="Requests under way on one replica, past which it answers 503. One agent may have half."
    )
    requests_per_minute: int = Field(600, ge=1, description="Requests a minute for each agent, on each replica.")
    failed_logins_per_minute: int = Field(
        30, ge=1, description="Bad tokens a minute from one address, past which they get 429. A good one always works."
    )
    unready_seconds: int = Field(
        0, ge=0, le=600, description="How long a stopping replica reports unready before it stops listening."
    )
    drain_seconds: int = Field(25, ge=0, le=600, description="How long it then lets calls and purchases finish.")
    metrics_token: HeaderSecret | None = Field(None, description="The bearer token for `/metrics`.")
    oauth: OAuth | None = Field(None, description="Accept access tokens from your own OAuth issuer.")


class Database(Table):
    url: Secret | None = Field(
        None, description="A PostgreSQL URL, which may name several hosts. Unset, the records are in SQLite."
    )
    connections: int = Field(
        DATABASE_CONNECTIONS,
        ge=2,
        le=200,
        description="Connections to PostgreSQL for each replica. Two more are kept for leases and `/readyz`.",
    )
