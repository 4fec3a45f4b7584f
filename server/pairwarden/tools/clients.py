"""What differs between hosts, by the name that each gives in its handshake. `tests/hosts` runs the real ones."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Client:
    page_bytes: float = math.inf  # of a page as JSON. Past its own limit, a host cuts the answer or drops all of it
    structured_images: bool = True  # whether an image reaches the model beside `structuredContent`
    structured_errors: bool = True  # whether an error that is JSON reaches it only once
    embedded_bytes: int = 0  # the largest file that it hands to the model as a file, and not as base64 text
    is_confined: bool = False  # its file tools refuse a path outside the workspace


UNKNOWN = Client()
CLIENTS = {
    "claude-code": Client(page_bytes=24_000, embedded_bytes=700_000, is_confined=True),
    "codex-mcp-client": Client(page_bytes=8_000, structured_images=False),
    "gemini-cli-mcp-client": Client(
        page_bytes=24_000, structured_errors=False, embedded_bytes=700_000, is_confined=True
    ),
    "opencode": Client(page_bytes=24_000, embedded_bytes=700_000, is_confined=True),
}


def client_named(name: str | None) -> Client:
    return CLIENTS.get(name or "", UNKNOWN)
