"""Putting a result's file where the host's model can open it: in the answer, and in the owner's chosen folder."""

import base64
from contextlib import suppress
from typing import TYPE_CHECKING

import anyio
from mcp import types

from pairwarden.errors import PairwardenError
from pairwarden.tools.clients import Client
from pairwarden.tools.tool import Result

if TYPE_CHECKING:
    from pairwarden.context import AgentContext
    from pairwarden.results import Storage, StoredFile

MAX_ATTACHED = 4

_OUTSIDE = (
    "Your file tools may refuse this path. Use what this answer holds, or read the uri as a resource. "
    "With deliver_to under [results], the owner has paid files put in your workspace."
)


def files_in(answer: Result) -> list[Result]:
    return [about for about in (answer.get("file", {}), *answer.get("files", ())) if "uri" in about]


async def attach(
    context: "AgentContext", answer: Result, client: Client, *, is_local: bool
) -> list[types.ContentBlock]:
    """The blocks that go after the answer, which is told of each copy. No fault here costs the model its receipt."""
    from pairwarden.results import URI_PREFIX, Storage, deliver

    storage, limits, files = Storage(context.store), context.settings.results, files_in(answer)
    images = min(sum(about["media_type"].startswith("image/") for about in files), MAX_ATTACHED)
    blocks: list[types.ContentBlock] = []
    for about in files:
        stored_at = about.get("path")
        with suppress(PairwardenError):
            file = await storage.find(context.name, about["uri"].removeprefix(URI_PREFIX))
            if is_local and file.paid and limits.deliver_to is not None:
                try:
                    about["path"] = str(await deliver(storage, file, limits.deliver_to))
                except (OSError, UnicodeError) as error:
                    why = getattr(error, "strerror", "this system cannot spell its name")
                    about["not_delivered"] = f"It cannot be copied to deliver_to ({why}). Tell the owner."
            if file.text_index is None and len(blocks) < MAX_ATTACHED and not answer.get("incomplete"):
                blocks += await _image(storage, file, about, limits.max_image_bytes // max(images, 1))
                blocks += await _pdf(storage, file, about, client.embedded_bytes)
        if client.is_confined and about is files[0] and about.get("path") == stored_at:
            about["note"] = _OUTSIDE
    return blocks


async def _image(storage: "Storage", file: "StoredFile", about: Result, most: int) -> list[types.ContentBlock]:
    from pairwarden.results import kinds, pictures

    if not (most and file.media_type.startswith("image/") and file.size <= pictures.MAX_SOURCE_BYTES):
        return []
    content = await storage.read_whole(file)
    if (shown := await anyio.to_thread.run_sync(pictures.fitted, content, most)) is None:
        return []
    if shown is not content:
        about["shown_scaled"] = True
    return [types.ImageContent(data=base64.b64encode(shown).decode(), mime_type=kinds.image_type(shown) or "")]


async def _pdf(storage: "Storage", file: "StoredFile", about: Result, most: int) -> list[types.ContentBlock]:
    """The one other kind of file that models take. Their services refuse a whole request for a wrong one."""
    if file.media_type != "application/pdf" or file.size > most:
        return []
    if not (content := await storage.read_whole(file)).startswith(b"%PDF-"):
        return []
    blob = types.BlobResourceContents(
        uri=about["uri"], mime_type=file.media_type, blob=base64.b64encode(content).decode()
    )
    return [types.EmbeddedResource(resource=blob)]
