"""The text of config.toml, with the slips of typing fixed where there is only one reading."""

import json
import re
import tomllib
from decimal import Decimal
from typing import Any

from pairwarden.settings.values import parse_text
from pairwarden.text import MAX_NESTING, nests_deeper_than

MAX_CONFIG_BYTES = 1024 * 1024
MAX_FIXED_LINES = 100
MAX_CONFIG_NESTING = 8

_LOCATION = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)$")
_LINE_END = re.compile(r"(?<!\r)\r++\n|[\r\n]")  # without the look back, a run of CRs would take quadratic time
_ASSIGNMENT = re.compile(r"(?P<start>\s*(?P<key>[\w.-]{1,48})\s*=\s*)(?P<value>\S.*)", re.ASCII)
_COMMENT = re.compile(r"\s#")
_WINDOWS_PATH = re.compile(r'"([A-Za-z]:\\[^"\\][^"]*)"')
_SPACES = {0xA0: " ", 0x2007: " ", 0x202F: " ", 0x3000: " ", 0x200B: None, 0xFEFF: None, 0x1A: None}
_QUOTES = {0x201C: '"', 0x201D: '"', 0x201E: '"', 0x2018: "'", 0x2019: "'"}


def parse_config(raw: bytes) -> tuple[str, dict[str, Any]]:
    """The file as valid TOML, and its tables. A ValueError names the line and the key, and never a value."""
    if len(raw) > MAX_CONFIG_BYTES:
        raise ValueError(f"it is larger than {MAX_CONFIG_BYTES} bytes")
    text, tables = parse_text(raw, _parse, meaning=lambda parsed: parsed[1])
    if _table_depth(tables) - 1 > MAX_CONFIG_NESTING:
        raise ValueError(f"tables nest more than {MAX_CONFIG_NESTING} deep")
    return text, tables


def _parse(text: str) -> tuple[str, dict[str, Any]]:
    """After a fix it reads on from that line, so that many slips do not each cost a reading of the whole file."""
    lines, start, fixes = _LINE_END.split(text), 0, 0
    can_read_on = '"""' not in text and "'''" not in text
    while fixes <= MAX_FIXED_LINES:
        text = "\n".join(lines[start:])
        try:
            tables = _load(text)
        except tomllib.TOMLDecodeError as error:
            complaint = str(error)
        else:
            if start == 0:
                return text, tables
            start = 0
            continue
        location = _LOCATION.search(complaint)
        number = start + (int(location[1]) if location and location[1] else text.rstrip().count("\n") + 1)
        line = lines[number - 1]
        if not complaint.startswith("Cannot") and (fixed := _fix(line)) != line:
            lines[number - 1], fixes = fixed, fixes + 1
            start = number - 1 if can_read_on and _ASSIGNMENT.fullmatch(fixed) else 0
        elif start:
            start = 0  # the fault may come of reading a part alone
        else:
            raise ValueError(_explain(complaint, number, line))
    raise ValueError(f'more than {MAX_FIXED_LINES} lines are not valid TOML; write each as key = "value"')


def _table_depth(value: Any) -> int:
    return 1 + max(map(_table_depth, value.values()), default=0) if isinstance(value, dict) else 0


def _load(text: str) -> dict[str, Any]:
    try:
        tables = tomllib.loads(text, parse_float=Decimal)
        if not nests_deeper_than(tables, MAX_NESTING):
            repr(tables)  # raises for a number that is too long to be written out, as a message about it would
            return tables
    except RecursionError:
        pass
    except tomllib.TOMLDecodeError:
        raise
    except (ArithmeticError, ValueError):
        raise ValueError("it holds a number that is out of range") from None
    raise ValueError("its lists or tables nest too deeply")


def _fix(line: str) -> str:
    """Only for a line that TOML refuses. Every character of a passphrase counts, so none is guessed at."""
    if "passphrase" in line and "passphrase_file" not in line:
        return line
    if (plain := line.translate(_SPACES | _QUOTES)) != line:
        return plain
    if (literal := _WINDOWS_PATH.sub(lambda path: json.dumps(path[1], ensure_ascii=False), line)) != line:
        return literal
    if not (assignment := _ASSIGNMENT.fullmatch(line)):
        return line
    value = _COMMENT.split(assignment["value"], maxsplit=1)[0].rstrip()
    if value[:1] in "[{#=" or '"' in value or "'" in value:
        return line
    return assignment["start"] + json.dumps(value, ensure_ascii=False) + assignment["value"][len(value) :]


def _explain(complaint: str, number: int, line: str) -> str:
    key = named[1] if (named := re.match(r"\s*([\w.-]{1,48})\s*[=:]", line, re.ASCII)) else None
    place = f"line {number} ({key})" if key else f"line {number}"
    if complaint.startswith("Cannot"):
        return f"{place} repeats a key or a table; keep only one of the two"
    if line.lstrip().startswith("```"):
        return f"{place} is a Markdown fence; remove it"
    example = '["a", "b"]' if re.search(r"=\s*\[", line) else '"value"'
    reason = _LOCATION.sub("", complaint)
    return f"{place} is not valid TOML ({reason}); write it as {key or 'key'} = {example}, with straight quotes"
