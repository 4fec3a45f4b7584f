"""A kept result as the model gets it: whole, in pages, or as a file."""

from typing import Any

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.pages import result_page, text_page
from pairwarden.results.files import URI_PREFIX, FileReference, StoredFile
from pairwarden.results.outcome import Outcome
from pairwarden.results.quota import DAY
from pairwarden.results.storage import CHUNK_BYTES, Storage
from pairwarden.results.text_index import TextIndex
from pairwarden.text import time_text, without_none


async def show(context: AgentContext, outcome: Outcome, offset: int, how_to_continue: str) -> dict[str, Any]:
    fields = {name: value for name, value in outcome.shown().items() if name not in ("result", "file", "files")}
    if outcome.file is not None:
        fields |= await _show_file(context, outcome.file, None if outcome.has_result else offset, how_to_continue)
    if outcome.files:
        fields["files"] = [(await _show_file(context, each, None, ""))["file"] for each in outcome.files]
    if outcome.has_result:
        fields |= result_page(outcome.result, offset, how_to_continue, context.settings.results.page_chars)
    return fields


async def _show_file(
    context: AgentContext, reference: FileReference, offset: int | None, how_to_continue: str
) -> dict[str, Any]:
    storage, limits = Storage(context.store), context.settings.results
    about = {"media_type": reference.media_type, "bytes": reference.bytes, "sha256": reference.sha256}
    fields: dict[str, Any] = {}
    try:
        file = await storage.find(context.name, reference.id)
        if (index := file.text_index) is not None and offset is not None:
            part = await _characters(storage, file, index, offset, limits.page_chars)
            fields = text_page(part, offset, index.chars, how_to_continue)
    except PairwardenError as error:
        if error.code != "NOT_FOUND":
            raise
        return {"file": about | {"deleted": True}, "next_step": f"The result's file is gone. {error.next_step}"}
    path = storage.path(file)
    where = {"path": path and str(path), "uri": URI_PREFIX + file.id}
    extras = {
        "charset": index.charset if index and index.charset != "utf-8" else None,
        "redacted": file.redacted or None,
        "kept_until": time_text(file.created_at + limits.keep_days * DAY) if file.paid else None,
    }
    return {"file": without_none(where | about | extras), **fields}


async def _characters(storage: Storage, file: StoredFile, index: TextIndex, offset: int, count: int) -> str:
    if offset >= index.chars:
        return ""
    decoder, char, byte = index.decoder_before(offset)
    text = ""
    while byte < file.size and char + len(text) < offset + count:
        data = await storage.read_whole(file, byte, (byte // CHUNK_BYTES + 1) * CHUNK_BYTES)
        byte += len(data)
        text += decoder.decode(data, byte == file.size)
        skipped = min(offset - char, len(text))
        text, char = text[skipped:], char + skipped
    return text[:count]
