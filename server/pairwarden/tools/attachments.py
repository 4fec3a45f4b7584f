"""Putting a result's file where the host's model can open it: in the answer, and in the owner's chosen folder."""

import base64
from contextlib import suppress
from typing import TYPE_CHECKING

from mcp import types

from pairwarden.errors import PairwardenError
from pairwarden.tools.clients import Client
from pairwarden.tools.tool import Result

if TYPE_CHECKING:
    from pairwarden.context import AgentContext

_OUTSIDE = (
    "Your file tools may refuse this path. Use what this answer holds, or read the uri as a resource. "
    "With deliver_to under [results], the owner has paid files put in your workspace."
)


async def attach(
    context: "AgentContext", answer: Result, client: Client, *, is_local: bool
) -> tuple[Result, list[types.ContentBlock]]:
    """The answer, and the blocks that go after its text. A fault here never costs the model its receipt."""
    from pairwarden.results import URI_PREFIX, Storage, deliver, kinds

    about, storage, limits = dict(answer["file"]), Storage(context.store), context.settings.results
    blocks: list[types.ContentBlock] = []
    with suppress(PairwardenError):
        file = await storage.find(context.name, about["uri"].removeprefix(URI_PREFIX))
        if is_local and file.paid and limits.deliver_to is not None:
            try:
                about["path"] = str(await deliver(storage, file, limits.deliver_to))
            except (OSError, UnicodeError) as error:
                why = getattr(error, "strerror", "this system cannot spell its name")
                about["not_delivered"] = f"It cannot be copied to deliver_to ({why}). Tell the owner."
        is_image = file.media_type.startswith("image/") and file.size <= limits.max_image_bytes
        is_pdf = file.media_type == "application/pdf" and file.size <= client.embedded_bytes
        if file.text_index is None and (is_image or is_pdf):
            content = await storage.read_whole(file)
            data = base64.b64encode(content).decode()
            if is_image and kinds.image_type(content):
                blocks.append(types.ImageContent(data=data, mime_type=file.media_type))
            elif kinds.is_pdf(file.media_type, content):
                blob = types.BlobResourceContents(uri=about["uri"], mime_type=file.media_type, blob=data)
                blocks.append(types.EmbeddedResource(resource=blob))
    if client.is_confined and about.get("path") == answer["file"].get("path"):
        about["note"] = _OUTSIDE
    return answer | {"file": about}, blocks
