"""A result's file as an MCP resource, for the agent that it belongs to."""

import base64
import re
from typing import TYPE_CHECKING

from mcp import MCPError, types

from pairwarden.errors import PairwardenError

if TYPE_CHECKING:
    from pairwarden.agent import Agent

PART_BYTES = 8 * 1024 * 1024  # one message must fit in the memory of both sides

_FILE = re.compile(r"(file_[0-9a-f]{16})(?:\?part=([1-9][0-9]{0,5}))?")


async def read_file(agent: "Agent", uri: str) -> types.ReadResourceResult:
    from pairwarden.results import URI_PREFIX, Storage

    if not (named := _FILE.fullmatch(uri.removeprefix(URI_PREFIX))):
        raise MCPError(types.INVALID_PARAMS, "No resource has that URI. Use file.uri of a result.")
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
            raise MCPError(types.INVALID_PARAMS, f"{error.message} {error.next_step}") from None
        raise MCPError(types.INTERNAL_ERROR, "The file cannot be read just now. Try again shortly.") from None
    blob = types.BlobResourceContents(uri=uri, mime_type=file.media_type, blob=base64.b64encode(content).decode())
    return types.ReadResourceResult(contents=[blob])
