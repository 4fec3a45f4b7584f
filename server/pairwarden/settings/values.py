"""Single values as people type them. Each reader gives the clean form, or a ValueError with the fix."""

import codecs
import contextlib
import ipaddress
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Annotated, Any, TypeVar
from urllib.parse import urlsplit

from pydantic import BeforeValidator, SecretStr

from pairwarden import redaction
from pairwarden.text import visible

MAX_AMOUNT = Decimal(1_000_000_000)
MAX_AMOUNT_CHARACTERS = 48

T = TypeVar("T")

_QUOTES = {'"': '"', "'": "'", "“": "”", "\u2018": "\u2019"}
_UNEXPANDED = re.compile(r"\$\{[^}]*\}")
_DOLLARS = re.compile(r"(?:US\$|USD|\$)?\s*(?P<number>[-+\d.,_ ]+?)\s*(?:USD[CT]?|\$|dollars?)?", re.IGNORECASE)
_NUMBER = re.compile(r"\+?(?:\d+\.?\d*|\.\d+|\d{1,3}(?:,\d{3})+\.\d+)", re.ASCII)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(raw: bytes) -> str:
    """UTF-8, or whatever the file's own bytes mark it as. A legacy code page is refused, not guessed."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not valid {encoding.upper()} text; save the file as UTF-8") from None


def parse_text(raw: bytes, parse: Callable[[str], T], meaning: Callable[[T], object] = lambda parsed: parsed) -> T:
    """Also reads a file in a legacy code page, as long as it means the same in any: its accents are in comments."""
    try:
        text = decode_text(raw)
    except ValueError as refusal:
        lines = raw.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
        with contextlib.suppress(ValueError):
            western, other = (
                parse("".join(_decode_line(line, page) for line in lines)) for page in ("cp1252", "cp437")
            )
            if b"\0" not in raw and meaning(western) == meaning(other):
                return western
        raise refusal from None
    return parse(text)


def _decode_line(line: bytes, code_page: str) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode(code_page, errors="replace")


def tidy(text: str) -> str:
    """Without the spaces and the pair of quotes that pasting leaves around a value."""
    text = text.strip().strip("\u200b\ufeff").strip()
    if len(text) >= 2 and _QUOTES.get(text[0]) == text[-1]:
        return text[1:-1].strip()
    return text


def is_unset(text: str) -> bool:
    """Hosts pass an option that was left blank as empty text, or as its own `${placeholder}`."""
    return not tidy(text) or _UNEXPANDED.fullmatch(tidy(text)) is not None


def read_dollars(value: Any) -> Decimal:
    if isinstance(value, bool) or not isinstance(value, str | int | Decimal):
        raise ValueError('must be an amount of dollars, such as "5" or "0.50"')
    is_modest = isinstance(value, Decimal) and abs(value.adjusted()) < MAX_AMOUNT_CHARACTERS
    text = f"{value:f}" if is_modest else tidy(str(value))
    if len(text) > MAX_AMOUNT_CHARACTERS:
        raise ValueError('is too long for an amount; write it like "5" or "0.50"')
    number = match["number"] if (match := _DOLLARS.fullmatch(text)) else ""
    if text.startswith(("-", "\u2212")) or number.startswith("-"):
        raise ValueError(f'is negative ({visible(text)}); write "0" to allow only free things')
    if not _NUMBER.fullmatch(number):
        if "," in number:
            raise ValueError(f'is ambiguous ({text}); write it without a comma, such as "1000" or "1.50"')
        raise ValueError(f'is not an amount of US dollars ({visible(text)}); write it like "5" or "0.50"')
    amount = Decimal(number.replace(",", ""))
    if amount > MAX_AMOUNT:
        raise ValueError(f"is above the largest amount, {MAX_AMOUNT}")
    return amount


def read_names(value: Any) -> Any:
    """A list, or one text with commas between the names."""
    items = [value.removeprefix("[").removesuffix("]")] if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or not all(isinstance(item, str) for item in items):
        raise ValueError('must be a list of names, such as ["a", "b"]')
    if any(_UNEXPANDED.search(item) for item in items):
        raise ValueError("holds an unexpanded ${...}; write the name itself")
    parts = re.split(r"[,;\n]", items[0]) if isinstance(value, str) else items
    names = tuple(dict.fromkeys(tidy(part) for part in parts if tidy(part)))
    if items and not names:
        raise ValueError("lists only blank names; name something, or remove the line")
    return names


def read_ids(value: Any) -> tuple[str, ...]:
    """Names that must match exactly. Two run together in a deny list would deny neither."""
    names: tuple[str, ...] = read_names(value)
    if any(re.search(r"""[\s,;"'\[\]]""", name) or not name.isprintable() for name in names):
        raise ValueError('has a space, comma or quote inside a name; write the list like ["a", "b"]')
    return names


def read_url(value: Any) -> str:
    text = tidy(str(value))
    try:
        parts = urlsplit(text)
        is_url = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_url = False
    if not is_url or not text.isprintable() or " " in text or "${" in text:
        raise ValueError("must be a whole URL that starts with https://")
    return text.rstrip("/")


def is_private_transport(url: str) -> bool:
    """HTTPS, or plain HTTP that never leaves this machine."""
    parts = urlsplit(url)
    return parts.scheme == "https" or is_loopback(parts.hostname or "")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


def read_secret(value: Any) -> SecretStr:
    if isinstance(value, SecretStr):
        return value
    if not isinstance(value, str):
        raise ValueError("must be text in quotes")
    redaction.remember(value, permanent=True)
    return SecretStr(value)


def read_header_secret(value: Any) -> SecretStr:
    secret = read_secret(value)
    if not re.fullmatch(r"[ -~]+", secret.get_secret_value()):
        raise ValueError("has a line break or a character that is not ASCII; paste it again")
    return secret


def read_private_key(value: Any) -> SecretStr:
    if isinstance(value, int):
        raise ValueError("must be text in quotes")
    digits = str(value).lower().removeprefix("0x")
    if not re.fullmatch(r"[0-9a-f]{64}", digits):
        raise ValueError("must be a private key of 64 hex digits, with or without 0x")
    return read_secret(f"0x{digits}")


Dollars = Annotated[Decimal, BeforeValidator(read_dollars)]
Names = Annotated[tuple[str, ...], BeforeValidator(read_names)]
Ids = Annotated[tuple[str, ...], BeforeValidator(read_ids)]
Url = Annotated[str, BeforeValidator(read_url)]
Secret = Annotated[SecretStr, BeforeValidator(read_secret)]
HeaderSecret = Annotated[SecretStr, BeforeValidator(read_header_secret)]
PrivateKey = Annotated[SecretStr, BeforeValidator(read_private_key)]
