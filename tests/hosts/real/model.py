"""A model on loopback that follows a script, and keeps what it was sent.

A script is a generator. It yields a tool's name and arguments, and is given the `Seen` that came back.
"""

import base64
import json
import re
import traceback
from contextlib import suppress
from dataclasses import dataclass

from tests.hosts.real.dialects import dialect_of
from tests.support.loopback import QuietHandler, served


@dataclass(frozen=True)
class Seen:
    """The part of a request that came after the model's last call."""

    items: list

    @property
    def text(self):
        return json.dumps(self.items, ensure_ascii=False)

    @property
    def bodies(self):
        """Each whole answer of Pairwarden's in it, however the host has wrapped that."""
        return list(_bodies_in(self.items))

    @property
    def body(self):
        assert self.bodies, f"the model got no whole answer: {self.text[:1500]}"
        return self.bodies[0]

    @property
    def files(self):
        """What the API would show to a model as an image or a document, and not as text."""
        return list(_files_in(self.items))


def _bodies_in(value):
    if isinstance(value, dict) and isinstance(value.get("ok"), bool):
        yield value
    elif isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _bodies_in(part)
    elif isinstance(value, str):
        end = 0
        while start := re.compile(r'\[?\{\s*"').search(value, end):
            end = start.end()
            with suppress(ValueError):
                parsed, end = json.JSONDecoder().raw_decode(value, start.start())
                yield from _bodies_in(parsed)


def _files_in(value):
    if isinstance(value, dict) and "data" in value and {"media_type", "mimeType"} & set(value):
        yield base64.urlsafe_b64decode(value["data"])
    elif isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _files_in(part)
    elif isinstance(value, str) and (url := re.fullmatch(r"data:[\w/+-]+;base64,(.+)", value)):
        yield base64.b64decode(url[1])


class ScriptedModel:
    def __init__(self, script):
        self.requests = []  # those that offered tools
        self.failure = "the script did not get to its end"
        self._script = script
        self._has_begun = False

    def answer(self, dialect, request):
        """Hosts also ask for titles and summaries, with no tools."""
        name, arguments = None, None
        if tools := dialect.tools(request):
            self.requests.append(request)
            name, arguments = self._next(Seen(dialect.news(request)), tools)
        return dialect.reply(request, len(self.requests), name, arguments)

    def _next(self, seen, tools):
        if self._script is None:
            return None, None
        try:
            wanted, arguments = self._script.send(seen if self._has_begun else None)
            self._has_begun = True
            named = [name for name in tools if re.fullmatch(rf"(.*pairwarden.*[_.])?{wanted}", name)]
            assert named, f"the model was not offered {wanted}, but {tools}"
            return named[0], arguments
        except StopIteration:
            self._script, self.failure = None, None
        except Exception:  # noqa: BLE001 - the test raises it
            self._script, self.failure = None, traceback.format_exc()
        return None, None


def serving(model):
    class Handler(QuietHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            if (dialect := dialect_of(self.path)) is None:
                return self.send_error(404)
            whole, events = model.answer(dialect, request := json.loads(body))
            is_stream = request.get("stream") or "stream" in self.path
            self.send_response(200)
            self.send_header("content-type", "text/event-stream" if is_stream else "application/json")
            self.end_headers()
            return self.wfile.write(("".join(map(_event, events)) if is_stream else json.dumps(whole)).encode())

    return served(Handler)


def _event(fields):
    return (f"event: {fields['type']}\n" if "type" in fields else "") + f"data: {json.dumps(fields)}\n\n"
