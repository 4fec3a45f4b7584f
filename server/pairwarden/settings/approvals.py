"""The tables that say how the owner is asked and told."""

import ipaddress
import re
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, SecretStr, model_validator

from pairwarden.settings.table import BadKey, Endpoint, Table
from pairwarden.settings.values import Url, is_loopback, is_private_transport, read_secret, read_url, tidy

MAX_CHANNELS = 10
PROXIED_PORT = 8403


def read_channel_urls(value: Any) -> tuple[SecretStr, ...]:
    """Commas may be part of an Apprise URL, so one text is one URL."""
    items = [value] if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or len(items) > MAX_CHANNELS:
        raise ValueError(f'must be a list of at most {MAX_CHANNELS} Apprise URLs, such as ["ntfys://host/topic"]')
    urls = tuple(read_secret(tidy(item) if isinstance(item, str) else item) for item in items)
    if not all(re.match(r"[A-Za-z][\w+.-]*://", url.get_secret_value()) for url in urls):
        raise ValueError('has an entry that is not a URL; write it like "ntfys://host/topic"')
    return urls


def read_console_origin(value: Any) -> str:
    """As a browser spells it in `Origin`."""
    parts = urlsplit(url := read_url(value))
    if parts.path or parts.query or parts.fragment or parts.username:
        raise ValueError('must be a host alone, with no path, such as "https://pay.example.com"')
    if not is_private_transport(url):
        raise ValueError("must start with https://, because passkeys need it")
    try:
        ipaddress.ip_address(host := (parts.hostname or "").encode("idna").decode())
    except UnicodeError:
        raise ValueError("has a host name that is not valid") from None
    except ValueError:
        is_default_port = parts.port in (None, 443 if parts.scheme == "https" else 80)
        return f"{parts.scheme}://{host}" + ("" if is_default_port else f":{parts.port}")
    raise ValueError("must have a host name, because passkeys do not work at an IP address")


class Approvals(Endpoint):
    elicitation: bool = Field(True, description="Ask in the host's own prompt, where the host has one.")
    device_actions: bool = Field(True, description="Each action on a physical device needs an approval.")
    lifetime_minutes: int = Field(
        60, ge=1, le=7 * 24 * 60, description="How long a request waits, and how long a decision then stands."
    )
    webhook_url: Url | None = Field(None, repr=False, description="Gets a JSON POST for each new request.")


class Console(Table):
    url: Annotated[str, BeforeValidator(read_console_origin)] | None = Field(
        None, description="The console's address behind your HTTPS proxy or tunnel. Only passkeys sign in there."
    )
    host: str = Field("127.0.0.1", description="Where the console listens for the proxy. Used only with url.")
    port: int | None = Field(
        None, ge=1, le=65535, description=f"The port to listen on. Unset: {PROXIED_PORT} with url, else a free one."
    )

    @model_validator(mode="after")
    def _stay_on_loopback(self) -> Self:
        if self.url is None and not is_loopback(self.host):
            raise BadKey("host", "has a host but no url; the console leaves loopback only behind an HTTPS address")
        return self


class Notifications(Table):
    desktop: bool = Field(False, description="Show a notification on the computer that runs the server.")
    urls: Annotated[tuple[SecretStr, ...], BeforeValidator(read_channel_urls)] = Field(
        (), description="Apprise URLs of your own channels, such as ntfy, Telegram or email. Needs pairwarden[notify]."
    )
