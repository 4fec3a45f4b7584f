"""A client's message, looked over before the SDK parses it. The SDK has no bounds, and names no cause."""

import json
import re
from contextlib import suppress

from mcp.types import INVALID_REQUEST, PARSE_ERROR, ErrorData, JSONRPCError, RequestId

from pairwarden.text import MAX_PARSED_NESTING, nests_too_deeply, outside_strings

MAX_VALUES = 100_000  # each costs far more memory than the two bytes that it may take
MAX_DIGITS = 4000
EDGE_BYTES = 1024

_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_HALF_A_PAIR = re.compile(rb"\\ud(?:[89ab]..(?!\\ud[c-f])|[c-f](?<!\\ud[89ab]..\\ud.)..)", re.IGNORECASE)
_STRING = rb'"(?:[^"\\]|\\.)*+"'
_ID = rb'"id"\s*:\s*(-?(?:0|[1-9]\d*)|%b)' % _STRING
_OTHER = rb'"(?:jsonrpc|method)"\s*:\s*%b' % _STRING
# Python's client writes the id before the parameters, and TypeScript's after them.
_ID_AT_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*\{\s*(?:%b\s*,\s*)*%b\s*," % (_OTHER, _ID))
_ID_AT_END = re.compile(rb",\s*%b\s*(?:,\s*%b\s*)*\}\s*\Z" % (_ID, _OTHER))
_RESPONSE = re.compile(rb'\s*\{\s*(?:(?:%b|%b)\s*,\s*)*"(?:result|error)"' % (_OTHER, _ID))


class BadMessage(Exception):
    def __init__(self, problem: str, code: int = INVALID_REQUEST, **limit: int) -> None:
        super().__init__(f"The message {problem}. Nothing was done.")
        self.code = code
        self._limit = limit

    def answer(self, request_id: RequestId | None) -> JSONRPCError:
        error = ErrorData(code=self.code, message=str(self))
        if self._limit:
            error.data = self._limit
        return JSONRPCError(jsonrpc="2.0", id=request_id, error=error)


class NotJson(BadMessage):
    def __init__(self, error: json.JSONDecodeError) -> None:
        super().__init__(f"is not usable JSON: {error.msg.removesuffix(' at')} at byte {error.pos}", PARSE_ERROR)


def check_message(message: bytes) -> None:
    """Raises `BadMessage`. Whatever could make parsing expensive is measured first."""
    _check_characters(message)
    _check_structure(message)
    try:
        # As Latin-1, since one emoji would make every character of the text take four bytes.
        json.loads(message.removeprefix(b"\xef\xbb\xbf").decode("latin-1"))
    except json.JSONDecodeError as error:
        raise NotJson(error) from None


def request_id_in(start: bytes, end: bytes = b"") -> RequestId | None:
    """From the edges of a message that cannot be parsed. A response's id is one of ours, and must not be answered."""
    start, end = start[:EDGE_BYTES], end[-EDGE_BYTES:]
    if not _RESPONSE.match(start) and (found := _ID_AT_START.match(start) or _ID_AT_END.search(end)):
        with suppress(ValueError):
            request_id: RequestId = json.loads(found[1].decode())
            str(request_id).encode()  # half a character could not be sent back
            return request_id
    return None


def _check_characters(message: bytes) -> None:
    try:
        message.decode()
    except UnicodeDecodeError as error:
        raise BadMessage(f"is not UTF-8 at byte {error.start}, where a character may be cut", PARSE_ERROR) from None
    if half := _HALF_A_PAIR.search(message.replace(b"\\\\", b"__")):
        problem = f"has half of a character, such as an emoji that was cut in two, at byte {half.start()}"
        raise BadMessage(f"{problem} (a lone surrogate)", PARSE_ERROR)


def _check_structure(message: bytes) -> None:
    structure = outside_strings(message)
    if sum(map(structure.count, (b",", b"[", b"{"))) > MAX_VALUES:
        raise BadMessage(f"holds more than {MAX_VALUES:,} values", limit_values=MAX_VALUES)
    if nests_too_deeply(structure):
        raise BadMessage(f"nests more than {MAX_PARSED_NESTING} levels deep", PARSE_ERROR)
    if b"0" * (MAX_DIGITS + 1) in structure.translate(_DIGITS_AS_ZEROS):
        raise BadMessage(f"has a number of more than {MAX_DIGITS:,} digits", PARSE_ERROR, limit_digits=MAX_DIGITS)
