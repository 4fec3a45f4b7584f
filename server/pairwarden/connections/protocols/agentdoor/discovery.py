"""`/.well-known/agentdoor.json`, in either of the two dialects that share it."""

from dataclasses import dataclass
from typing import Any, Literal
from urllib.parse import unquote, urlsplit

from pairwarden.connections.link import Link
from pairwarden.connections.replies import objects_in, refusal
from pairwarden.text import is_identifier, quoted, without_none

DOCUMENT = "agentdoor.json"
MAX_SCOPES_DESCRIBED = 50


@dataclass(frozen=True)
class Door:
    dialect: Literal["node", "python"]
    service: str | None
    description: str | None
    scopes: dict[str, dict[str, Any]]
    takes_wallet: bool
    endpoints: dict[str, str]  # register, verify and auth

    def about(self) -> dict[str, Any]:
        offered = [{"scope": name, **details} for name, details in self.scopes.items()]
        return {"service": self.service, "dialect": self.dialect, "scopes_offered": offered}

    def in_words(self) -> str:
        """What the service says that it offers."""
        scopes = [f"{name}: {about.get('description', '')}".rstrip(": ") for name, about in self.scopes.items()]
        return ". ".join(filter(None, [self.service, self.description, *scopes[:MAX_SCOPES_DESCRIBED]]))

    def owns(self, url: str) -> bool:
        """Whether it is the protocol's own endpoint. Express routes without regard to case or a final slash."""
        path = _folded(url)
        return path.endswith(f"/.well-known/{DOCUMENT}") or path in map(_folded, self.endpoints.values())


async def find_door(link: Link) -> Door:
    document = await link.well_known(DOCUMENT)
    if "registration_endpoint" not in document or "auth_endpoint" not in document:
        raise refusal("WRONG_PROTOCOL", f"The {DOCUMENT} of {link.name} names no registration and auth endpoints.")
    is_python = "verification_endpoint" in document and "scopes_available" not in document
    register = link.own_url(document["registration_endpoint"])
    listed, name_field = ("scopes", "name") if is_python else ("scopes_available", "id")
    return Door(
        dialect="python" if is_python else "node",
        service=quoted(document.get("service_name")),
        description=quoted(document.get("service_description")),
        scopes={
            scope[name_field]: without_none({key: quoted(scope.get(key)) for key in ("description", "price")})
            for scope in objects_in(document.get(listed))
            if is_identifier(scope.get(name_field))
        },
        takes_wallet=not is_python and bool(document.get("payment")),
        endpoints={
            "register": register,
            "verify": link.own_url(document.get("verification_endpoint") or f"{register.rstrip('/')}/verify"),
            "auth": link.own_url(document["auth_endpoint"]),
        },
    )


def _folded(url: str) -> str:
    return unquote(urlsplit(url).path).rstrip("/").casefold()
