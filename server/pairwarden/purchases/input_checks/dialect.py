"""JavaScript's patterns, which JSON Schema and the market use, rewritten for Rust's engine.

The two read the same text differently. In Rust `\\w` is every letter of Unicode, so that `\\w{255}` takes megabytes.
"""

import re
from collections.abc import Callable, Iterator, Sequence

LOOKAROUNDS = ("(?=", "(?!", "(?<=", "(?<!")

_ESCAPE = r"\\(?:u\{[0-9A-Fa-f]{1,6}\}|u[0-9A-Fa-f]{4}|x[0-9A-Fa-f]{2}|[pP]\{[\w=]+\}|.)"
_REPEAT = re.compile(r"(?:([*+?])|\{([0-9]+)(,?)([0-9]*)\})\??")
_TOKEN = re.compile(rf"\[(?:[^\]\\]|\\.)*+\]|{_ESCAPE}|\(\?(?:<?[=!]|:|P?<\w+>)|{_REPEAT.pattern}|.", re.DOTALL)
_BOUND = rf"(?!\\[dDsSwWpP])((?>{_ESCAPE}|.))"
_MEMBER = re.compile(rf"{_BOUND}-{_BOUND}|{_ESCAPE}|.", re.DOTALL)
_SPACES = r"\t-\r \xa0\x{1680}\x{2000}-\x{200a}\x{2028}\x{2029}\x{202f}\x{205f}\x{3000}\x{feff}"
_SETS = {"d": "0-9", "w": "0-9A-Za-z_", "s": _SPACES}
_CONTROLS = {"t": "\t", "n": "\n", "v": "\v", "f": "\f", "r": "\r", "b": "\b"}
_FIXED = {
    **{token: token for token in "^$|)"},
    r"\A": "^",
    r"\Z": "$",
    r"\z": "$",
    r"\b": r"(?-u:\b)",
    r"\B": r"(?-u:\B)",
    ".": r"[^\n\r\x{2028}\x{2029}]",
    "[^]": r"[\x00-\x{10ffff}]",
}


class Unsupported(Exception):
    """Rust's engine has nothing that means the same."""


def tokens_of(pattern: str) -> list[str]:
    return [found[0] for found in _TOKEN.finditer(pattern)]


def depths(tokens: Sequence[str]) -> Iterator[int]:
    """How many groups are open after each token."""
    depth = 0
    for token in tokens:
        depth += token.startswith("(") - (token == ")")
        yield depth


def counts(token: str) -> tuple[int, int | None] | None:
    """The least and the most that a repeat asks for. None for any other token."""
    if (repeat := _REPEAT.fullmatch(token)) is None:
        return None
    sign, least, comma, most = repeat.groups()
    if sign:
        return int(sign == "+"), 1 if sign == "?" else None
    return int(least), int(most) if most else None if comma else int(least)


def is_character(token: str) -> bool:
    """Whether the token matches exactly one."""
    return token in (".", "[^]") or not (token in _FIXED or token.startswith("(") or counts(token))


def size(tokens: Sequence[str], weight: Callable[[str], int]) -> int:
    """The sum of the tokens' weights once every count is written out, as the engine does."""
    groups = [[0]]
    for token in tokens:
        if token.startswith("("):
            groups.append([1])
        elif token == ")" and len(groups) > 1:
            inner = sum(groups.pop())
            groups[-1].append(inner)
        elif repeat := counts(token):
            groups[-1][-1] = groups[-1][-1] * max(repeat[0], repeat[1] or 1) + 1
        else:
            groups[-1].append(weight(token))
    return sum(map(sum, groups))


def states(token: str) -> int:
    """About how many the engine needs for it. It works on bytes, so whatever reaches past ASCII takes more."""
    source = rewritten(token)
    return 1 + 1000 * source.lower().count(r"\p{") + 10 * source.count("[^") + 4 * source.count(r"\x{")


def rewritten(token: str) -> str:
    if token in _FIXED:
        return _FIXED[token]
    if token in LOOKAROUNDS or token == "[" or "[:" in token[1:]:  # `[[:alpha:]]` is another dialect's
        raise Unsupported
    if token.startswith("("):
        return "(?:"
    if counts(token):
        return token
    if token.startswith("["):
        opening = "[^" if token.startswith("[^") else "["
        if not (members := list(_MEMBER.finditer(token[len(opening) : -1]))):
            raise Unsupported
        written = (f"{_member(found[1])}-{_member(found[2])}" if found[1] else _member(found[0]) for found in members)
        return f"{opening}{''.join(written)}]"
    return _member(token)


def _member(token: str) -> str:
    """A character or a named set, written so that it means the same inside brackets and outside."""
    name = token[1:]
    if name.lower() in _SETS:
        return f"[{'^' if name.isupper() else ''}{_SETS[name.lower()]}]"
    if len(name) > 1 and name[0] in "pP":
        return token
    if len(name) > 1:
        code = int(name[1:].strip("{}"), 16)
    elif name.isalnum() and name not in _CONTROLS:
        raise Unsupported  # such as a reference to a group
    else:
        code = ord(_CONTROLS.get(name, token[-1]))
    return rf"\x{code:02x}" if code < 128 else rf"\x{{{code:x}}}"
