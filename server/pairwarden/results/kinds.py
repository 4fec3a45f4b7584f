"""Which results are text, which are images that a model can be shown, and what their files are called."""

import re

_BINARY = re.compile(r"(image|audio|video|font|model)/.*|application/(pdf|zip|gzip|wasm|x-tar|vnd\.openxml.*)")
_TEXT = re.compile(r"text/.*|.*[/+-](json|jsonl|ndjson|xml|yaml|javascript)")
_IMAGES = {
    "image/png": re.compile(rb"\x89PNG\r\n\x1a\n....IHDR", re.DOTALL),
    "image/jpeg": re.compile(rb"\xff\xd8\xff"),
    "image/gif": re.compile(rb"GIF8[79]a"),
    "image/webp": re.compile(rb"RIFF....WEBP", re.DOTALL),
}
# Nothing that a double click would run: HTML and SVG are saved as text.
_EXTENSIONS = {
    "application/gzip": "gz",
    "application/json": "json",
    "application/pdf": "pdf",
    "application/zip": "zip",
    "audio/mpeg": "mp3",
    "audio/ogg": "ogg",
    "audio/wav": "wav",
    "image/gif": "gif",
    "image/jpeg": "jpg",
    "image/png": "png",
    "image/svg+xml": "svg.txt",
    "image/webp": "webp",
    "text/csv": "csv",
    "text/html": "html.txt",
    "video/mp4": "mp4",
}


def is_binary(media_type: str) -> bool:
    return _BINARY.fullmatch(media_type) is not None and not is_text(media_type)


def is_text(media_type: str) -> bool:
    """A type that is neither this nor binary is judged by its bytes."""
    return _TEXT.fullmatch(media_type) is not None


def image_type(start: bytes) -> str | None:
    """By the bytes, since a host refuses an image whose type is misnamed."""
    return next((media_type for media_type, signature in _IMAGES.items() if signature.match(start)), None)


def extension(media_type: str) -> str:
    return _EXTENSIONS.get(media_type, "txt" if is_text(media_type) else "bin")
