"""The market's event stream. The input is the stream."""

import json
import re

from fuzz.support.words import JSON_VALUES
from pairwarden.market.devices.frames import MAX_VALUE_CHARS, describe_event, read_frames
from pairwarden.text import MAX_NESTING, nests_deeper_than, parse_json

SEEDS = [
    'id: 7\nevent: iot.data\ndata: {"kind":"snapshot","stale":true,"sample":{"value":21.5,"units":"C",\n'
    'data: "observedAt":"2027-01-01T00:00:00Z","commandId":"c1"}}\n\n',
    '\ufeff: ping\r\n\r\nid:8\r\nevent:iot.data\r\ndata:{"sample":{"value":{"a":[1,"b"]}}}\r\n\r\ndata',
    'event: iot.subscription\rdata: {"subscription":{"id":"sub_1","status":"expired"}}\r\rretry: 5\r\r',
    'id: 9\n\nevent: iot.error\ndata: {"code":"NOT_FOUND"}\n\ndata\n\n',
]
WORDS = [*JSON_VALUES, "\n", "\r", "\r\n", "\n\n", ":", " ", "\0", "\ufeff", "\u2028", b"\xff", "id: 1\n", "id\n"]


def check(data: bytes) -> None:
    frames = list(read_frames(data))
    expected = _by_the_standard(data)
    assert [(frame.name, frame.data) for frame in frames] == [(name, value) for _, name, value in expected]
    for frame, (sent_id, _, _) in zip(frames, expected, strict=True):
        fits_a_header = re.fullmatch(r"[!-~]([ -~]{0,198}[!-~])?", sent_id)
        assert frame.id == (sent_id if fits_a_header else None)
        if (event := describe_event(frame)) is not None:
            _check_shown(event)

    # A stream that is cut anywhere gives the frames that were whole by then, and no other.
    for cut in range(len(data) % 7, len(data), max(1, len(data) // 12)):
        assert list(read_frames(data[:cut])) == frames[: len(_by_the_standard(data[:cut]))]


def _check_shown(event: dict[str, object]) -> None:
    assert len(json.dumps(event, allow_nan=False, ensure_ascii=False)) < 3 * MAX_VALUE_CHARS
    assert not nests_deeper_than(event, MAX_NESTING + 1)
    for key, text in event.items():
        assert key == "value" or not isinstance(text, str) or not re.search("[\0-\x1f\u202e\ud800-\udfff]", text), key


def _by_the_standard(data: bytes) -> list[tuple[str, str, object]]:
    """The id, name and JSON of each event, as WHATWG's HTML standard reads a stream. An id counts for its own event."""
    text = data.decode(errors="replace").removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    events, event_id, name, buffer = [], "", "", ""
    for field, value in re.findall(r"([^:\n]*)(:[^\n]*)?\n", text):
        if not field and not value:
            events += [(event_id, name, _json(buffer))] if buffer else []
            event_id = name = buffer = ""
        value = value[2:] if value.startswith(": ") else value[1:]
        event_id = value if field == "id" else event_id
        name = value if field == "event" else name
        buffer += value + "\n" if field == "data" else ""
    return events


def _json(text: str) -> object:
    try:
        return parse_json(text)
    except ValueError:
        return None
