"""Where the console is, as a browser sees it."""

from dataclasses import dataclass
from urllib.parse import urlsplit

LOOPBACK = "127.0.0.1"


def local_origin(port: int) -> str:
    """By name, since a passkey cannot be bound to an IP address."""
    return f"http://localhost:{port}"


@dataclass(frozen=True)
class Site:
    origin: str

    @property
    def name(self) -> str | None:
        """What a passkey is bound to. An IP address has none."""
        host = urlsplit(self.origin).hostname
        return None if host == LOOPBACK else host


@dataclass(frozen=True)
class Address:
    port: int
    public_url: str | None = None

    def site_for(self, host_header: str) -> Site | None:
        """None for a name that is not ours. No forwarding header is trusted: the settings say what the proxy is."""
        suffix = "" if self.port == 80 else f":{self.port}"
        is_local = host_header in (f"{LOOPBACK}{suffix}", f"localhost{suffix}")
        if self.public_url is None:
            return Site(f"http://{host_header}") if is_local else None
        public = urlsplit(self.public_url)
        # Proxies pass on the name with or without its port, or put our own address in its place.
        is_public = host_header in (public.netloc, public.hostname, f"{public.hostname}:443")
        return Site(self.public_url) if is_local or is_public else None
