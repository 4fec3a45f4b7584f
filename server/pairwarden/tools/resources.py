"""Result files as MCP resources, for the agent that they belong to."""

import base64
import re
from typing import TYPE_CHECKING

from mcp import MCPError, types
from mcp.types.version import MODERN_PROTOCOL_VERSIONS

from pairwarden.errors import PairwardenError
from pairwarden.text import time_text

if TYPE_CHECKING:
    from pairwarden.agent import Agent

PART_BYTES = 8 * 1024 * 1024  # one message must fit in the memory of both sides
MAX_LISTED = 100
NOT_FOUND = -32002  # until MCP 2026-07-28, which retired it

TEMPLATE = types.ResourceTemplate(
    name="result",
    title="A result's file",
    uri_template="pairwarden://results/{file_id}{?part}",
    description="Use file.uri of a result. A file above 8 MiB comes in parts, from part 1.",
)

_FILE = re.compile(r"(file_[0-9a-f]{16})(?:\?part=([1-9][0-9]{0,5}))?")


async def list_files(agent: "Agent") -> list[types.Resource]:
    """Newest first. Some hosts read only what is listed."""
    from pairwarden.results import URI_PREFIX, files

    return [
        types.Resource(
            uri=URI_PREFIX + file.id,
            name=file.name,
            description=f"A {'paid' if file.paid else 'free'} result of {time_text(file.created_at)}.",
            mime_type=file.media_type,
            size=file.size,
        )
        for file in await agent.context.store.read(lambda tx: files.newest(tx, agent.context.name, MAX_LISTED))
    ]


async def read_file(agent: "Agent", uri: str, protocol_version: str) -> types.BlobResourceContents:
    from pairwarden.results import URI_PREFIX, Storage

    missing = types.INVALID_PARAMS if protocol_version in MODERN_PROTOCOL_VERSIONS else NOT_FOUND
    if not (named := _FILE.fullmatch(uri.removeprefix(URI_PREFIX))):
        raise MCPError(missing, "No resource has that URI. Use file.uri of a result.")
    storage = Storage(agent.context.store)
    try:
        file = await storage.find(agent.context.name, named[1])
        parts = max(-(-file.size // PART_BYTES), 1)
        if (part := int(named[2] or 1)) > parts or (parts > 1 and named[2] is None):
            message = f"The file has {file.size} bytes. Add ?part=1 to the URI, and go on up to ?part={parts}."
            raise MCPError(types.INVALID_PARAMS, message, {"parts": parts})
        content = await storage.read_whole(file, (part - 1) * PART_BYTES, part * PART_BYTES)
    except PairwardenError as error:
        if error.code == "NOT_FOUND":
            raise MCPError(missing, f"{error.message} {error.next_step}") from None
        raise MCPError(types.INTERNAL_ERROR, "The file cannot be read just now. Try again shortly.") from None
    return types.BlobResourceContents(uri=uri, mime_type=file.media_type, blob=base64.b64encode(content).decode())
