"""One `[connections.NAME]` table."""

import re
from decimal import Decimal
from typing import Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, NonNegativeInt, ValidationInfo, field_validator, model_validator

from pairwarden.settings.table import Endpoint
from pairwarden.settings.values import HeaderSecret, Names, Url, is_private_transport, read_url

ProtocolName = Literal["agentdoor", "agents-chain", "agent-auth", "agentpmt", "x402"]

METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")

# Any of these could make a server read another path than the one that was checked.
_AMBIGUOUS = re.compile(r"[\\?#%;*\s]|//|/\.\.?(/|$)")

# A key that its protocol ignores would look like a restriction and be none.
_ONLY_FOR = {
    "allow": ("agentdoor", "agentpmt", "x402"),
    "api_key": ("x402",),
    "api_key_header": ("x402",),
    "scopes": ("agentdoor",),
    "metadata": ("agentdoor",),
    "x402_wallet": ("agentdoor",),
    "agent_name": ("agentdoor", "agent-auth"),
    "capabilities": ("agents-chain", "agent-auth"),
    "constraints": ("agents-chain", "agent-auth"),
    "host_thumbprint": ("agents-chain",),
    "agent_id": ("agents-chain",),
    "enrol_path": ("agents-chain",),
    "access_requests": ("agents-chain",),
    "mode": ("agent-auth",),
}


class Connection(Endpoint):
    protocol: ProtocolName = Field(description="The protocol that the service speaks.")
    url: Url = Field(description="The service's address. Credentials and payments go only to its origin.")
    scopes: Names = Field((), description="AgentDoor: the scopes to ask for at registration.")
    allow: Names = Field(
        (),
        description='The routes that the agent may call, such as "POST /items/*"; unset, any GET. '
        "For AgentPMT, patterns of capability names; unset, all.",
    )
    download_origins: Names = Field(
        (),
        description='Other origins that the service may send us to for a result, such as "https://cdn.example.com". '
        "They get a plain GET, with no credential and no payment.",
    )
    api_key: HeaderSecret | None = Field(None, description="x402: your API key, for a seller that also wants one.")
    api_key_header: str = Field(
        "Authorization", description="x402: the header for that key. In Authorization it follows the word Bearer."
    )
    capabilities: Names = Field(
        (), description="agents-chain and Agent Auth: the capabilities that the agent may call; unset, all."
    )
    constraints: dict[str, dict[str, Any]] = Field(
        default_factory=dict,
        description="agents-chain and Agent Auth: rules for arguments, by capability and then by argument. "
        "A rule is a fixed value, or a table with max, min, in or not_in.",
    )
    agent_name: str | None = Field(
        None, description="AgentDoor and Agent Auth: the name that the service's people see."
    )
    metadata: dict[str, str] = Field(default_factory=dict, description="AgentDoor: extra fields for registration.")
    x402_wallet: bool = Field(True, description="AgentDoor: whether to give the wallet's address at registration.")
    host_thumbprint: str | None = Field(
        None, description="agents-chain: the thumbprint of the service's host key, from its operator."
    )
    agent_id: str | None = Field(None, description="agents-chain: the id under which the operator enrolled the agent.")
    enrol_path: str | None = Field(None, description="agents-chain: the path at which an agent may enrol itself.")
    access_requests: bool = Field(
        False, description="agents-chain: whether a call beyond the grant may ask the service's people for access."
    )
    mode: Literal["delegated", "autonomous"] = Field(
        "delegated", description="Agent Auth: whether the agent acts for a person, who must approve it, or for itself."
    )
    assumed_credits: NonNegativeInt | None = Field(
        None, description="AgentPMT: the price in credits of a tool whose catalogue entry names none."
    )

    @field_validator("url")
    @classmethod
    def _is_a_base(cls, url: str) -> str:
        if "?" in url or "#" in url or "\\" in url or "@" in urlsplit(url).netloc:
            raise ValueError("must end with the host or a path: no query, fragment, backslash or password")
        return url

    @field_validator("allow")
    @classmethod
    def _are_routes(cls, patterns: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        return patterns if info.data.get("protocol") == "agentpmt" else tuple(map(_read_route, patterns))

    @field_validator("download_origins")
    @classmethod
    def _are_origins(cls, origins: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        for origin in map(read_url, origins):
            if not re.fullmatch(r"https?://[^/?#@\\*]+", origin):
                raise ValueError(f'has {origin!r}; write only a scheme and a host, such as "https://cdn.example.com"')
            if not (is_private_transport(origin) or info.data.get("allow_insecure_http")):
                raise ValueError(f"has {origin!r}; use https://, or set allow_insecure_http = true")
        return tuple(map(read_url, origins))

    @field_validator("constraints")
    @classmethod
    def _are_rules(cls, constraints: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        return {
            capability: {argument: _read_rule(f"{capability}.{argument}", rule) for argument, rule in rules.items()}
            for capability, rules in constraints.items()
        }

    @field_validator("api_key_header")
    @classmethod
    def _is_a_header(cls, name: str) -> str:
        if not re.fullmatch(r"(?!(host|content-.*|transfer-encoding)$)[\w-]{1,80}", name, re.ASCII | re.IGNORECASE):
            raise ValueError('must be the name of the header that takes the key, such as "X-API-Key"')
        return name

    @field_validator("host_thumbprint")
    @classmethod
    def _is_a_thumbprint(cls, thumbprint: str | None) -> str | None:
        if thumbprint is not None and not re.fullmatch(r"[A-Za-z0-9_-]{43}", thumbprint):
            raise ValueError("must be the 43 characters of a key's thumbprint; ask the service's operator for it")
        return thumbprint

    @field_validator("enrol_path")
    @classmethod
    def _is_a_path(cls, path: str | None) -> str | None:
        if path is not None and not is_plain_path(path):
            raise ValueError('must be a path below the url, such as "/operator/agents"')
        return path

    @model_validator(mode="after")
    def _keys_fit_protocol(self) -> Self:
        for key, protocols in _ONLY_FOR.items():
            if key in self.model_fields_set and self.protocol not in protocols:
                raise ValueError(f"has {key}, which is for {' and '.join(protocols)} only; remove it")
        if self.capabilities and (stray := self.constraints.keys() - set(self.capabilities)):
            raise ValueError(f"has constraints for {min(stray)!r}, which is not among its capabilities")
        return self


def is_plain_path(path: str) -> bool:
    return path.startswith("/") and path.isprintable() and not _AMBIGUOUS.search(path)


def _read_route(pattern: str) -> str:
    method, _, path = " ".join(pattern.split()).partition(" ")
    path = re.sub(r"/(:[A-Za-z_]\w*|\{[\w.-]+\})(?=/|$)", "/*", path)  # a variable, as sellers write it
    literal = re.sub(r"/\*(?=/|$)|/\*\*$", "/x", path).replace("%20", "x")
    if method.upper() not in (*METHODS, "*") or not is_plain_path(literal):
        raise ValueError(
            f'has {pattern!r}; write a method and a path, such as "GET /weather", "POST /items/*" or "* /docs/**"'
        )
    return f"{method.upper()} {path}"


def _read_rule(where: str, rule: Any) -> Any:
    if not isinstance(rule, dict):
        return _read_operand(where, rule)
    read: dict[str, Any] = {}
    for operator, operand in rule.items():
        if operator in ("in", "not_in") and isinstance(operand, list):
            read[operator] = [_read_operand(where, item) for item in operand]
        elif operator in ("max", "min") and not isinstance(operand, str | bool):
            read[operator] = _read_operand(where, operand)
        else:
            raise ValueError(f"has {operator} for {where}; use max or min with a number, or in or not_in with a list")
    return read


def _read_operand(where: str, value: Any) -> str | int | float:
    """As the JSON value that an argument is compared with."""
    if isinstance(value, Decimal | float) and Decimal(value).is_finite():
        return float(value)
    if not isinstance(value, str | int):
        raise ValueError(f"must hold text, a number, true or false for {where}; for a choice write {{ in = [...] }}")
    return value
