"""Receives a seller's reply, and keeps the result in it."""

import codecs
import io
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import IO, Any, Self, TypeVar

import anyio

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, StoreUnavailable
from pairwarden.http import Download, Reply
from pairwarden.http.media import decoded, media_type_of
from pairwarden.redaction import scrub_json
from pairwarden.results import embedded, kinds
from pairwarden.results.drafts import Draft
from pairwarden.results.files import URI_PREFIX, FileReference, StoredFile
from pairwarden.results.originals import JSON, json_bytes, original_of
from pairwarden.results.outcome import Original, Outcome
from pairwarden.results.outline import Large, Span, bytes_at, path_to
from pairwarden.results.quota import make_room
from pairwarden.results.storage import CHUNK_BYTES, Storage, disk_faults
from pairwarden.text import is_identifier, parse_json

INLINE_BYTES = 32 * 1024  # a larger result is a file, so that the quota covers it
PATIENCE_SECONDS = 600

T = TypeVar("T")
OnReply = Callable[[Reply], Awaitable[None]]
Read = Callable[[int, int], AsyncIterator[bytes]]


class Intake:
    """A `with` block around the requests that may bring a result. What it has not kept by the end is deleted."""

    def __init__(self, context: AgentContext, *, enveloped: bool, waits_for_room: bool = False) -> None:
        """`enveloped`: the result comes inside the protocol's own JSON, which must be readable however large.

        `waits_for_room`: it is a purchase's, which a seller may not send again.
        """
        self._waits_for_room = waits_for_room
        self._context = context
        self._enveloped = enveloped
        self._storage = Storage(context.store)
        self._drafts: list[Draft] = []
        self._latest: Reply | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._discard_drafts()

    def download(self, on_head: OnReply | None = None, on_part: OnReply | None = None) -> Download:
        def overflow(head: Reply) -> Draft:
            self._discard_drafts()  # only the latest reply can be the result
            return self._new_draft(head.headers.get("content-type"), needs_outline=self._enveloped)

        # A part of an envelope would be no part of the result alone.
        on_part = None if self._enveloped else on_part
        return Download(self._context.settings.results.max_bytes, overflow, on_head, self._receive, on_part)

    def _receive(self, reply: Reply) -> None:
        """So that a value from within this reply can be kept as it was written."""
        self._latest = reply

    async def keep(self, result: Any, *, paid: bool) -> Outcome:
        """`result` is a whole reply, or a value from within one."""
        outcome = await (self._keep_body(result, paid) if isinstance(result, Reply) else self._keep_value(result, paid))
        if outcome.file is None and isinstance(outcome.result, dict | list):
            text = json_bytes(outcome.result)  # a small result stays as it is, beside its files
            found = embedded.embedded_in(io.BytesIO(text))
            outcome = replace(outcome, files=await self._take_out(found, partial(_read_from, text), paid))
        if isinstance(result, Reply) and result.encoding:
            name = result.encoding if is_identifier(result.encoding) else "of an unknown name"
            warning = f"The seller's Content-Encoding ({name}) could not be undone, so its bytes are kept as they came."
            outcome = replace(outcome, warning=warning)
        return outcome

    async def keep_part(self, reply: Reply, *, paid: bool) -> FileReference:
        """For a reply whose body broke off."""
        draft = reply.overflow
        if not isinstance(draft, Draft):
            draft = await self._draft_of(reply.body, reply.headers.get("content-type"), paid)
        return (await self._put(draft, paid)).reference

    async def _keep_value(self, result: Any, paid: bool) -> Outcome:
        if isinstance(result, Large):
            return await self._store(await self._copy(result.span), paid)
        clean, sent = scrub_json(result), await self._as_written(result)
        if len(content := json_bytes(clean)) > INLINE_BYTES:
            draft = await self._draft_of(sent or content, JSON, paid)
            return await self._store(draft, paid, redacted=clean is not result)
        if sent is None or (isinstance(result, str) and sent.startswith(b'"')):  # a text is saved without its quotes
            return Outcome(result=clean)
        if len(sent) > INLINE_BYTES:
            return replace(await self._store(await self._draft_of(sent, JSON, paid), paid), result=clean)
        return Outcome(result=clean, original=original_of(clean, sent, JSON))

    async def _as_written(self, value: Any) -> bytes | None:
        """In UTF-8. None unless it is a part of the latest reply that nobody has changed."""
        if (reply := self._latest) is None or value is None or (path := path_to(value, reply.json)) is None:
            return None
        if isinstance(reply.overflow, Draft):
            with disk_faults():
                sent = await anyio.to_thread.run_sync(bytes_at, path, reply.overflow.file)
        else:
            read = partial(bytes_at, path, io.BytesIO(decoded(reply.body, reply.headers.get("content-type")).encode()))
            sent = read() if len(reply.body) <= INLINE_BYTES else await anyio.to_thread.run_sync(read)
        return sent and sent.decode(errors="replace").encode()

    async def _keep_body(self, reply: Reply, paid: bool) -> Outcome:
        if isinstance(reply.overflow, Draft):
            return await self._store(reply.overflow, paid)
        body, content_type = reply.body, reply.headers.get("content-type")
        media_type, inline = media_type_of(content_type), Outcome()
        if not body:
            return Outcome(result=None, original=Original(media_type=media_type, text=""))
        is_binary = media_type.startswith("image/") or kinds.image_type(body) or kinds.is_binary(media_type)
        if not is_binary and len(body) <= INLINE_BYTES:
            text = decoded(body, content_type)
            clean = scrub_json(text if reply.json is None else reply.json)
            if "\0" not in text and text.encode() == body.removeprefix(codecs.BOM_UTF8):
                return Outcome(result=clean, original=original_of(clean, body, media_type))
            if kinds.is_text(media_type):
                inline = Outcome(result=clean)  # beside the file, which has the seller's own encoding
        stored = await self._store(await self._draft_of(body, content_type, paid), paid)
        return replace(stored, result=inline.result) if inline.has_result else stored

    async def _draft_of(self, content: bytes, content_type: str | None, paid: bool) -> Draft:
        async def write() -> Draft:
            self._discard_drafts()
            draft = self._new_draft(content_type)
            await draft.write(content)
            await draft.finish()
            return draft

        return await _patiently(write, paid)

    async def _copy(self, span: Span) -> Draft:
        draft = self._new_draft(JSON)
        with disk_faults():
            span.source.seek(span.start)
            for start in range(span.start, span.end, CHUNK_BYTES):
                await draft.write(span.source.read(min(CHUNK_BYTES, span.end - start)))
        await draft.finish()
        return draft

    async def _store(self, draft: Draft, paid: bool, *, redacted: bool = False) -> Outcome:
        """The file has the seller's bytes. If it is JSON that is mostly files, the rest of it is the result."""
        found: list[embedded.Embedded] = []
        around = None
        if kinds.saved_extension(draft.media_type) == "json":
            with suppress(OSError):
                found, around = await anyio.to_thread.run_sync(_files_within, draft.file)
        file = await self._put(draft, paid, redacted=redacted)
        files = await self._take_out(found, partial(self._storage.read, file), paid)
        outcome = Outcome(file=file.reference, files=files)
        if files and around and len(files) == len(found):
            uris = [f'"{URI_PREFIX}{each.id}"'.encode() for each in files]
            with suppress(ValueError):
                rest = b"".join(part for pair in zip(around, [*uris, b""], strict=True) for part in pair)
                return replace(outcome, result=parse_json(rest, exact=True))
        return outcome

    async def _put(self, draft: Draft, paid: bool, *, redacted: bool = False) -> StoredFile:
        file = draft.record(paid=paid, redacted=redacted or any(each.redacted for each in self._drafts))
        file = await _patiently(partial(self._storage.put, file, draft.file), paid)
        with suppress(StoreUnavailable):  # the next result makes room instead
            await make_room(self._context, file)
        return file

    async def _take_out(
        self, found: list[embedded.Embedded], read: Read, paid: bool
    ) -> tuple[FileReference, ...] | None:
        """They are only copies, so no fault here holds up the result."""
        files = []
        for each in found:
            with suppress(PairwardenError, ValueError):
                self._drafts.append(draft := Draft(self._context, self._storage.new_draft(), each.media_type))
                async for data in embedded.decoded(read(each.start, each.end)):
                    await draft.write(data)
                await draft.finish()
                file = draft.record(paid=paid, redacted=draft.redacted)
                files.append((await self._storage.put(file, draft.file)).reference)
        return tuple(files) or None

    def _new_draft(self, content_type: str | None, *, needs_outline: bool = False) -> Draft:
        options = {"needs_outline": needs_outline, "waits_for_room": self._waits_for_room}
        self._drafts.append(Draft(self._context, self._storage.new_draft(), content_type, **options))
        return self._drafts[-1]

    def _discard_drafts(self) -> None:
        while self._drafts:
            self._storage.discard(self._drafts.pop().file)


def _files_within(source: IO[bytes]) -> tuple[list[embedded.Embedded], list[bytes] | None]:
    found = embedded.embedded_in(source)
    return found, embedded.around(source, found, INLINE_BYTES) if found else None


async def _read_from(text: bytes, start: int, end: int) -> AsyncIterator[bytes]:
    yield text[start:end]


def too_large(cause: PairwardenError, *, paid: bool) -> PairwardenError:
    """For a call that has run, from the REPLY_TOO_LARGE that its reply met."""
    state = "This was paid, but its result" if paid else "The call ran, but its result"
    return PairwardenError(
        "REPLY_TOO_LARGE",
        f"{state} is larger than the owner's limit of {cause.details['limit_bytes']} bytes, so it was not kept.",
        next_step="Tell the user. Ask the service for less at a time, or ask the owner to raise max_bytes under "
        "[results] in config.toml. Then call again with a new idempotency_key"
        + (", which pays again." if paid else "."),
        details=cause.details,
    )


async def _patiently(step: Callable[[], Awaitable[T]], paid: bool) -> T:
    """What was paid for may be the only copy, so a locked store or a full disk gets time to recover."""
    deadline = anyio.current_time() + PATIENCE_SECONDS
    while paid and anyio.current_time() < deadline:
        with suppress(StoreUnavailable):
            return await step()
        await anyio.sleep(2)
    return await step()
