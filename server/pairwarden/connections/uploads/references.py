"""A call pins each file to its content. So an approval, a repeat and every resend mean the very same bytes."""

import hashlib
import mimetypes
import os
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

import anyio

from pairwarden.connections.uploads.shared_folder import open_shared
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.http import File
from pairwarden.http.media import UNKNOWN
from pairwarden.results import URI_PREFIX, Storage, kinds

FILE = "$file"
MAX_FILES = 20
MAX_UPLOAD_BYTES = 1024**3  # of one file

_CHUNK_BYTES = 512 * 1024


@dataclass
class Upload(File):
    context: AgentContext = field(repr=False)
    source: str
    media_type: str
    size: int
    sha256: str

    def __post_init__(self) -> None:
        is_result = self.source.startswith(URI_PREFIX)
        self.name = PurePath(self.source).name + (f".{kinds.saved_extension(self.media_type)}" if is_result else "")

    async def length(self) -> int:
        return self.size

    async def chunks(self) -> AsyncIterator[bytes]:
        """The last waits for the hash, so a seller never gets the whole of a file that has changed."""
        digest, size, held = hashlib.sha256(), 0, b""
        async for chunk in _read(self.context, self.source):
            if (size := size + len(chunk)) > self.size:
                raise _changed()
            digest.update(chunk)
            yield held
            held = chunk
        if digest.hexdigest() != self.sha256:
            raise _changed()
        yield held

    async def require_unchanged(self) -> None:
        async for _ in self.chunks():
            pass


def in_arguments(arguments: dict[str, Any]) -> list[Any]:
    """What each `$file` holds."""
    found: list[Any] = []
    _replaced(arguments, found.append)
    return found


async def pinned(context: AgentContext, arguments: dict[str, Any]) -> dict[str, Any]:
    if not (sources := in_arguments(arguments := unpinned(arguments))):
        return arguments
    if len(sources) > MAX_FILES or not all(isinstance(source, str) for source in sources):
        message = f"A call can send {MAX_FILES} files at most, and each {FILE} must be a name or a uri."
        raise PairwardenError("INVALID_ARGUMENTS", message)
    pins = {source: await _pin(context, source) for source in dict.fromkeys(sources)}
    return _replaced(arguments, pins.__getitem__)


def unpinned(arguments: dict[str, Any]) -> dict[str, Any]:
    return _replaced(arguments, lambda pin: pin.get("source") if isinstance(pin, dict) else pin)


def attached(context: AgentContext, arguments: dict[str, Any]) -> tuple[dict[str, Any], list[Upload]]:
    """Pinned arguments with an `Upload` in the place of each file, and those."""
    uploads: list[Upload] = []

    def upload(pin: dict[str, Any]) -> Upload:
        uploads.append(Upload(context, **pin))
        return uploads[-1]

    return _replaced(arguments, upload, keeps_mark=False), uploads


def _replaced(arguments: dict[str, Any], change: Callable[[Any], Any], *, keeps_mark: bool = True) -> dict[str, Any]:
    """At the top, `$file` is the body, and may stand beside other arguments."""

    def within(value: Any) -> Any:
        if not isinstance(value, dict):
            return [within(item) for item in value] if isinstance(value, list) else value
        if FILE not in value:
            return {name: within(item) for name, item in value.items()}
        if len(value) > 1:
            raise PairwardenError("INVALID_ARGUMENTS", f"{FILE} must be the only key of its object.")
        return {FILE: change(value[FILE])} if keeps_mark else change(value[FILE])

    return {name: change(value) if name == FILE else within(value) for name, value in arguments.items()}


async def _pin(context: AgentContext, source: str) -> dict[str, Any]:
    if source.startswith(URI_PREFIX):
        file = await Storage(context.store).find(context.name, source.removeprefix(URI_PREFIX))
        return {"source": source, "media_type": file.media_type, "size": file.size, "sha256": file.sha256}
    digest, size, (by_name, encoding), by_content = hashlib.sha256(), 0, mimetypes.guess_type(f"/{source}"), None
    async for chunk in _read(context, source):
        by_content = by_content if size else kinds.image_type(chunk)
        digest.update(chunk)
        size += len(chunk)
    media_type = by_content or (by_name if by_name and not encoding else UNKNOWN)
    return {"source": source, "media_type": media_type, "size": size, "sha256": digest.hexdigest()}


async def _read(context: AgentContext, source: str) -> AsyncIterator[bytes]:
    if source.startswith(URI_PREFIX):
        storage = Storage(context.store)
        async for chunk in storage.read(await storage.find(context.name, source.removeprefix(URI_PREFIX))):
            yield chunk
        return
    with await anyio.to_thread.run_sync(open_shared, context.settings.files.share, source) as file:
        try:
            if file.seek(0, os.SEEK_END) > MAX_UPLOAD_BYTES:
                raise PairwardenError("INVALID_ARGUMENTS", f"The file is larger than {MAX_UPLOAD_BYTES} bytes.")
            file.seek(0)
            while chunk := await anyio.to_thread.run_sync(file.read, _CHUNK_BYTES):
                yield chunk
        except OSError as error:
            raise PairwardenError("INVALID_ARGUMENTS", f"The file cannot be read ({error.strerror}).") from None


def _changed() -> PairwardenError:
    return PairwardenError(
        "INVALID_ARGUMENTS",
        "The file has changed since this call began, so it was not sent.",
        next_step="Put it back as it was and repeat the call, or call with a new idempotency_key to send it as it is.",
    )
