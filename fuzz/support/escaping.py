"""Escapes text as services do, and reads it back with the standard library. It shares no code with the redactor."""

import html
import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from html.entities import html5
from random import Random
from urllib.parse import unquote, unquote_plus

_JSON_ESCAPES = re.compile(r'(?:\\u[0-9a-fA-F]{4}|\\["\\/bfnrt])+')
_NAMES = defaultdict(list)
for _name, _char in html5.items():
    if _name.endswith(";"):
        _NAMES[_char].append(f"&{_name}")


def _for_json(char: str) -> list[str]:
    units = char.encode("utf-16-be").hex(" ", 2).split()
    short = "\\/" if char == "/" else json.dumps(char)[1:-1]
    return [short, short, "".join(f"\\u{unit}" for unit in units), "".join(f"\\u{unit.upper()}" for unit in units)]


def _for_a_url(char: str) -> list[str]:
    escaped = "".join(f"%{byte:02x}" for byte in char.encode())
    return [escaped, escaped.upper(), *("+" if char == " " else "")]


def _for_html(char: str) -> list[str]:
    code = ord(char)
    spellings = [f"&#{code};", f"&#{code:04};", f"&#x{code:x};", f"&#X{code:04X};", *_NAMES.get(char, ())]
    return [spelling for spelling in spellings if html.unescape(spelling) == char] or [char]


_ESCAPERS: list[Callable[[str], list[str]]] = [_for_json, _for_a_url, _for_html]


def escaped(text: str, chance: Random, depth: int) -> str:
    """Each level is of one kind, or of another for each character. It takes some of the signs, and maybe letters."""
    for _ in range(depth):
        escapers = chance.choice([_ESCAPERS, *([each] for each in _ESCAPERS)])
        signs, letters = chance.choice([0.5, 1, 1]), chance.choice([0, 0, 0.1, 1 if len(text) < 200 else 0.1])
        text = "".join(
            chance.choice(chance.choice(escapers)(char))
            if chance.random() < (letters if char.isascii() and char.isalnum() else signs)
            else char
            for char in text
        )
    return text


def readings(text: str, depth: int) -> Iterator[str]:
    """What any sequence of up to `depth` decoders makes of it."""
    seen, latest = {text}, {text}
    yield text
    for _ in range(depth):
        latest = {read(each) for each in latest for read in (_from_json, unquote, unquote_plus, _from_html)} - seen
        seen |= latest
        yield from latest


def reveals(text: str, secret: str, depth: int = 4) -> bool:
    return any(secret in reading for reading in readings(text, depth))


def _from_json(text: str) -> str:
    return _JSON_ESCAPES.sub(lambda escapes: json.loads(f'"{escapes[0]}"'), text)


def _from_html(text: str) -> str:
    with suppress(ValueError):  # a number of thousands of digits
        return html.unescape(text)
    return text
