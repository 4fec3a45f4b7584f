"""Installing into a host's JSON settings, and uninstalling. The input is the file."""

import json
import re
from typing import Any

from fuzz.support.host_files import NAME, Reading, check_edits
from fuzz.support.words import JSON_VALUES
from pairwarden.owner.hosts import HOSTS

SEEDS = [
    '// Zoë\'s\n{\n\t"mcpServers": { // a\n\t\t"files": {"args": ["//x", "/* y */", 1.50,]}, /* b */\n'
    '\t\t"mail": {"token": "s3cret"} // c\n\t},\n\t"projects": {"mcpServers": {"pairwarden": {}}},\n}\n',
    '{\r\n  "mcpServers": {\r\n    "a": {}, // a\r\n    /* b */ "pairwarden": {"command": "x", // c\r\n'
    '      "args": [], "env": {"K": "s3cret"}} /* d */, // e\r\n    "b": 1\r\n  }\r\n}',
    '{"mcpServers":{"a":1,"pairwarden":{"env":null}}}',
    '{"mcpServers": { // a\n"pairwarden": null // b\n}}',
    '\ufeff{"mcpServers": null, "theme": "dark"}',
    '{"mcpServers": {}}'.encode("utf-16"),
    "// nothing",
]
WORDS = [
    *JSON_VALUES,
    *(
        "// kept\n",
        "// kept\r",
        "//",
        "/* kept */",
        "/*\n*/",
        "/* // */",
        "/*",
        "*/",
        "\n",
        "\r\n",
        "\r",
        " ",
        ",",
        ":",
    ),
    *('"mcpServers"', '"pairwarden"', '"pairw\\u0061rden"', '"env"', '"url"', '"pairwarden": {},', '"z": 1,', "```"),
]

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|//[^\r\n]*|/\*.*?\*/|[\w.+-]+|[^ \t\r\n]', re.DOTALL)


def check(data: bytes) -> None:
    check_edits(HOSTS["cursor"], data, _read)


def _read(text: str) -> Reading:
    """Drops comments and trailing commas, and leaves the rest to `json`."""
    plain: list[str] = []
    comments, in_ours, keys = [], [], []
    for token in _TOKEN.findall(text):
        if token.startswith(("//", "/*")):
            comments.append(token)
            follows_a_name = keys == ["mcpServers", None] and plain[-1][0] == '"'
            is_in_the_value = keys[:2] == ["mcpServers", NAME] and (len(keys) > 2 or plain[-1] == ":")
            if is_in_the_value or (follows_a_name and json.loads(plain[-1]) == NAME):
                in_ours.append(token)
            continue
        if token in "{[":
            keys.append(None)
        elif token in ":," and keys:
            keys[-1] = json.loads(plain[-1]) if token == ":" else None
        elif token in "}]" and keys:
            keys.pop()
            if plain[-1] == "," and plain[-2] not in "{[":
                plain.pop()
        plain.append(token)
    repeats = []

    def as_dict(members: list[tuple[str, Any]]) -> dict[str, Any]:
        repeats.append(len(dict(members)) < len(members))
        return dict(members)

    settings = json.loads(" ".join(plain) or "{}", object_pairs_hook=as_dict)
    if not isinstance(settings, dict):
        raise ValueError("not an object")
    return Reading(settings, comments, in_ours, any(repeats))
