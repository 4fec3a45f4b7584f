"""The redactor, on text and on streams.

The input is a secret, the text before it and the text after it, with a tab between them. The whole input also seeds the
choice of escapes, charset and cuts.
"""

import base64
import json
import re
from random import Random

from fuzz.support.escaping import escaped, readings, reveals
from pairwarden.redaction import MIN_SECRET_LENGTH, REDACTED
from pairwarden.redaction.finder import LONGEST_MATCH, Finder, Secret
from pairwarden.results.stream_redactor import StreamRedactor

_PAYMENT = base64.b64encode(json.dumps({"x402Version": 2, "payload": {"signature": "0x12>>>???"}}).encode()).decode()
SEEDS = [
    'sk+live/51c9=&key\t{"echo": "\t"}',
    "2F9a+77e0/walrus-token-51c9%4\tIt is 100%\t1 of them",
    'pass phrase "é" \\n 🔑\t<a href="?key=\t&amp;b=%20">',
    "a%41&lt;b\\u0041c&#66\t\\\\u00\t;",
    f"s3cret\t{_PAYMENT}\\n\t\x1b$B",
]
WORDS = [
    *'\\%&#;+ u"/\n\0é東🔑',
    "\\u",
    "\\u00",
    "\\ud83d",
    "\\udd11",
    "%25",
    "%5C",
    "%C3",
    "&amp;",
    "&#x",
    "&#38",
    "eyJ",
]
MAX_BYTES = 300

CHARSETS = ["utf-8", "utf-16-le", "utf-32-be", "iso8859-1", "cp037", "shift_jis", "gb18030", "iso2022_jp", "big5hkscs"]
HELD = 2 * LONGEST_MATCH
LONG_ENOUGH_FOR_ANY_NEIGHBOUR = 32

_UNCOUNTED = re.compile(r"u(?:\\*[0-9A-Fa-f]){4}|\\")


def check(data: bytes) -> None:
    chance = Random(data)
    secret, before, after = [*data.decode(errors="replace").split("\t", 2), "", ""][:3]
    secret = secret.replace("\ufffd", "é")  # the oracle's decoders make that character of any broken escape
    plain = min((_UNCOUNTED.sub("", reading) for reading in readings(secret.replace("\\", ""), 6)), key=len)
    if len(plain) < MIN_SECRET_LENGTH or secret in REDACTED:
        return
    finder = Finder([Secret.of(secret)])
    depth = chance.randint(0, 3)
    echo = escaped(secret, chance, depth)

    _check_text(finder, secret, f"{before}\x7f", echo, f"\x7f{after}")
    if len(plain) >= LONG_ENOUGH_FOR_ANY_NEIGHBOUR:
        assert not reveals(_scrubbed(finder, escaped(before + secret + after, chance, depth)), secret)
    _check_stream(finder, echo, chance)
    _check_noise(finder, echo.encode(), chance)
    _check_any_bytes(finder, data, chance)


def _check_text(finder: Finder, secret: str, before: str, echo: str, after: str) -> None:
    clean = _scrubbed(finder, before + echo + after)
    assert not reveals(clean, secret) or secret in f"\x7f{REDACTED}\x7f"
    if "\x7f" not in secret:
        assert clean.startswith(_scrubbed(finder, before)) and clean.endswith(_scrubbed(finder, after))
        assert REDACTED in _scrubbed(finder, echo)


def _check_stream(finder: Finder, echo: str, chance: Random) -> None:
    """The first search ends, or else its bytes are passed on, at some byte of the secret."""
    charset, filler = chance.choice(CHARSETS), "\x7f" * HELD
    if {"\x7f", "\x1b"} & set(echo) or finder.find_in_text(filler[:400]):  # the filler, and ISO 2022's own escape
        return
    if echo.encode(charset, "replace").decode(charset, "replace") != echo:
        return
    stream = (filler + echo + filler).encode(charset)
    cut = len(filler.encode(charset)) * chance.choice([1, 2]) + chance.randint(0, len(echo.encode(charset)))
    clean = _streamed(StreamRedactor(charset, is_binary=False, finder=finder), stream, cut)
    if charset == "iso2022_jp" and not echo.isascii():  # its shifts within the secret go with it
        assert REDACTED.encode() in clean
    else:
        assert clean.decode(charset).strip("\x7f") == _scrubbed(finder, f"\x7f{echo}\x7f").strip("\x7f")


def _check_noise(finder: Finder, echo: bytes, chance: Random) -> None:
    noise = b"\xff" * chance.randrange(20) + echo + b"\xff" * chance.randrange(20)
    assert finder.find(noise, is_binary=True) == finder.find(noise)


def _check_any_bytes(finder: Finder, data: bytes, chance: Random) -> None:
    charset, is_binary = chance.choice(CHARSETS), chance.random() < 0.5
    stream = data * (1 if chance.random() < 0.97 else 2 * HELD // len(data))
    redactor = StreamRedactor(charset, is_binary=is_binary, finder=finder)
    clean = _streamed(redactor, stream, chance.randint(0, len(stream)))
    assert redactor.found_any or clean == stream
    assert len(clean) == len(stream) or not is_binary


def _scrubbed(finder: Finder, text: str) -> str:
    for start, end in reversed(finder.find_in_text(text)):
        text = text[:start] + REDACTED + text[end:]
    return text


def _streamed(redactor: StreamRedactor, stream: bytes, cut: int) -> bytes:
    return bytes(redactor.feed([stream[:cut]], last=False)) + bytes(redactor.feed([stream[cut:]], last=True))
