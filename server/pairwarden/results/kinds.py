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
# Stored files are found by these endings, so none may change or be added.
# Nothing that a double click would run: HTML, SVG and XML, in which a browser runs scripts, are saved as text.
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
_SAVED_AS = {
    "csv": re.compile(r"application/csv"),
    "html.txt": re.compile(r"application/xhtml\+xml"),
    "ics": re.compile(r"text/calendar"),
    "json": re.compile(r".*[/+]json"),
    "jsonl": re.compile(r".*[/+-](jsonl|ndjson)"),
    "md": re.compile(r"text/(x-)?markdown"),
    "tsv": re.compile(r"text/tab-separated-values"),
    "xml.txt": re.compile(r".*[/+]xml"),
    "yaml": re.compile(r".*[/+-]yaml"),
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
    """Of a stored file."""
    return _EXTENSIONS.get(media_type, "txt" if is_text(media_type) else "bin")


def saved_extension(media_type: str) -> str:
    """Of the owner's copy."""
    endings = (ending for ending, types in _SAVED_AS.items() if types.fullmatch(media_type))
    return _EXTENSIONS.get(media_type) or next(endings, extension(media_type))
