"""What a `Content-Type` and a body's first bytes say about the body."""

import codecs
import re

UNKNOWN = "application/octet-stream"

_MEDIA_TYPE = re.compile(r"\s*([a-z0-9][a-z0-9.+-]{0,30}/[a-z0-9][a-z0-9._+-]{0,100})\s*(?:;|$)")
_CHARSET = re.compile(r""";\s*charset\s*=\s*["']?([a-z0-9._:-]{1,40})""")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_NOT_CHARSETS = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined", "utf-7", "charmap")
# What servers mean by these names, as browsers read them.
_MEANT = {"ascii": "utf-8", "utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le", "gb2312": "gb18030"}


def media_type_of(content_type: str | None) -> str:
    """Plain enough to stand in a header of ours."""
    found = _MEDIA_TYPE.match((content_type or "").lower())
    return found[1] if found else UNKNOWN


def charset_of(content_type: str | None, start: bytes) -> str:
    """The name of a Python codec: by the byte order mark, or else as declared, or else UTF-8."""
    if marked := next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), None):
        return marked
    declared = _CHARSET.search((content_type or "").lower())
    try:
        name = codecs.lookup(declared[1]).name if declared else "utf-8"
        if name in _NOT_CHARSETS:
            return "utf-8"
        "a".encode(name)  # refuses codecs such as zlib and hex
    except LookupError:
        return "utf-8"
    return _MEANT.get(name, name)


def decoded(body: bytes, content_type: str | None) -> str:
    return body.decode(charset_of(content_type, body), "replace").removeprefix("\ufeff")
