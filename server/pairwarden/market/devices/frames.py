"""The market's event stream: server-sent events, and what the model is shown of each."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from pairwarden.market import wire
from pairwarden.redaction import scrub_json
from pairwarden.text import MAX_NESTING, nests_deeper_than, parse_json, quoted, without_none

MAX_VALUE_CHARS = 16_000

_LINE_END = re.compile(rb"\r\n|\r|\n")


@dataclass(frozen=True)
class Frame:
    id: str | None
    name: str
    data: Any  # None if it is not JSON


def read_frames(stream: bytes) -> Iterator[Frame]:
    """A frame counts once its blank line has come, so one that was cut off is left for the next read."""
    fields: dict[str, list[str]] = {}
    *lines, _unfinished = _LINE_END.split(stream.removeprefix(b"\xef\xbb\xbf"))
    for line in lines:
        if line:
            name, _, value = line.decode(errors="replace").partition(":")
            fields.setdefault(name, []).append(value.removeprefix(" "))
            continue
        if "data" in fields:
            frame_id = fields.get("id", [""])[-1]
            is_sendable = wire.is_id(frame_id) and frame_id.isascii() and frame_id == frame_id.strip()  # as a header
            yield Frame(frame_id if is_sendable else None, fields.get("event", [""])[-1], _json(fields["data"]))
        fields = {}


def describe_event(frame: Frame) -> dict[str, Any] | None:
    """None for a kind of frame that says nothing about the device or the subscription."""
    try:
        if frame.name == "iot.subscription":
            status = wire.Subscribed.model_validate(frame.data).subscription.status
            return {"type": "status", "status": status}
        return _reading(wire.DataEvent.model_validate(frame.data)) if frame.name == "iot.data" else None
    except ValidationError:
        return {"type": "unreadable", "text": quoted(frame.data, 1000)}


def _reading(event: wire.DataEvent) -> dict[str, Any]:
    sample = event.sample
    fits = len(json.dumps(sample.value)) <= MAX_VALUE_CHARS and not nests_deeper_than(sample.value, MAX_NESTING)
    value = {"value": scrub_json(sample.value)} if fits else {"value_text": quoted(sample.value, MAX_VALUE_CHARS)}
    return {"type": "snapshot" if event.kind == "snapshot" else "reading", **value} | without_none(
        {
            "units": quoted(sample.units, 200),
            "observed_at": quoted(sample.observed_at, 40),
            "command_id": quoted(sample.command_id, 200),
            "stale": event.stale or None,
        }
    )


def _json(lines: list[str]) -> Any:
    try:
        return parse_json("\n".join(lines))
    except ValueError:
        return None
