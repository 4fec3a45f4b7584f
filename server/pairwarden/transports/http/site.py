"""Where the service is reached, and so which `Host` and `Origin` headers are its own."""

from urllib.parse import urlsplit

from starlette.datastructures import Headers

from pairwarden.settings.fleet import HttpService
from pairwarden.settings.values import is_loopback
from pairwarden.transports.http.refusals import Refusal

MCP_PATH = "/mcp"
METADATA_PATH = "/.well-known/oauth-protected-resource"


class Site:
    def __init__(self, settings: HttpService, host: str, port: int) -> None:
        self.bound_url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        self.url = (settings.public_url or self.bound_url).removesuffix(MCP_PATH)
        self.mcp_url = self.url + MCP_PATH
        # Any of these settings means that a proxy brings others to a loopback address.
        proxied = settings.public_url or settings.allowed_hosts or settings.trusted_proxies
        self.is_local = is_loopback(host) and not proxied
        self.other_origins = [origin.lower().rstrip("/") for origin in settings.allowed_origins]
        names = ("localhost", "127.0.0.1", "[::1]", self.bound_url, self.url, *settings.allowed_hosts)
        self._hosts = {_host_name(name.rpartition("://")[2].partition("/")[0]) for name in names}
        self._hosts -= {None, "0.0.0.0", "::"}

    def check(self, headers: Headers) -> None:
        """Keeps out a web page in the browser of someone who can reach the service."""
        hosts = headers.getlist("host")
        if len(hosts) != 1 or _host_name(hosts[0]) not in self._hosts:
            raise Refusal(421, "This Host is not served. The operator names it as public_url or in allowed_hosts.")
        for origin in map(str.lower, headers.getlist("origin")):
            if origin.partition("://")[2] != hosts[0].lower() and origin not in self.other_origins:
                raise Refusal(403, "This Origin is not allowed. The operator lists it in allowed_origins.")


def _host_name(authority: str) -> str | None:
    try:
        parts = urlsplit(f"//{authority}")
    except ValueError:
        return None
    return parts.hostname if parts.netloc == authority and "@" not in authority else None
