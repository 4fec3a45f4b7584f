"""An argument that travels in the path, the query or a header, written in the style that OpenAPI names."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from pairwarden.errors import PairwardenError
from pairwarden.http import Stream, as_text, escaped, items_of
from pairwarden.text import is_identifier

MAX_HEADER_CHARS = 4000

Place = Literal["path", "query", "header"]

_OPERATORS = {"label": ".", "matrix": ";"}
_DELIMITERS = {"spaceDelimited": " ", "pipeDelimited": "|"}
_RESERVED = ":/?@!$'()*,;"  # without those that would end the value
_TOKEN = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")
# Credentials, payment, routing, and the framing of the message. Gateways read `_` as `-`.
_NOT_THE_MODELS = re.compile(
    r"accept(-encoding)?|connection|content-(encoding|length|range|type)|expect|forwarded|host|(if-)?range|keep-alive"
    r"|max-forwards|origin|te|trailer|transfer-encoding|upgrade|user-agent|via|destination|sign-in-with-x"
    r"|(proxy|cf|x-forwarded|x-original|x-rewrite|x-envoy|x-middleware|x-accel)(-.*)?|x-host|(x-)?(http-)?method(-override)?"
    r"|(.*-)?(auth|authentication|authorization|cookie|credentials?|jwt|password|payment|secret|signature)(-.*)?"
    r"|.*(api|access|auth|subscription)-?(key|token)|(.*-)?(token|ip|session)"
)


@dataclass(frozen=True, slots=True)
class Parameter:
    name: str  # the seller's. The argument has another if the route uses this one twice
    place: Place = "query"
    style: str | None = None  # None for the usual one of its place
    explode: bool | None = None
    as_json: bool = False
    allow_reserved: bool = False

    @property
    def is_exploded(self) -> bool:
        return self.place == "query" and self.style in (None, "form") if self.explode is None else self.explode

    def in_path(self, value: Any) -> str:
        import uritemplate

        variable = f"{{{_OPERATORS.get(self.style or '', '')}v{'*' if self.is_exploded else ''}}}"
        written = uritemplate.expand(variable, v=self._texts(value))
        is_named = self.style == "matrix" and not (self.is_exploded and isinstance(value, dict))
        return re.sub(r";v(?=[=;]|$)", f";{self.name}", written) if is_named else written

    def in_header(self, value: Any) -> str:
        text = ",".join(self._delimited(self._texts(value), ",")).strip()
        if len(text) > MAX_HEADER_CHARS or not (text.isascii() and text.isprintable()):
            raise self._invalid(
                f"is a header, so it must be one line of ASCII, of {MAX_HEADER_CHARS} characters at most"
            )
        return text

    def in_query(self, value: Any) -> str:
        """Its pairs, or nothing for a value that is null or empty."""
        safe = _RESERVED if self.allow_reserved else ""
        if value is None or (not self.as_json and value in ([], {})):
            return ""
        if self.style == "deepObject" and isinstance(value, dict) and not self.as_json:
            pairs = list(self._bracketed(self.name, value))
        elif isinstance(texts := self._texts(value), str):
            pairs = [(self.name, texts)]
        elif self.is_exploded:
            pairs = list(texts.items()) if isinstance(texts, dict) else [(self.name, text) for text in texts]
        else:
            mark = _DELIMITERS.get(self.style or "", ",")
            joined = escaped(mark, ",").join(escaped(text, safe) for text in self._delimited(texts, mark))
            return f"{escaped(self.name)}={joined}"
        return "&".join(f"{escaped(name)}={escaped(text, safe)}" for name, text in pairs)

    def _texts(self, value: Any) -> str | list[str] | dict[str, str]:
        """No style but `deepObject` says how to write a second level."""
        if self.as_json:
            return as_text([self._plain(value)])[1:-1]
        if isinstance(value, dict):
            return {key: self._scalar(item) for key, item in value.items() if item is not None}
        return [self._scalar(item) for item in items_of(value)] if isinstance(value, list) else self._scalar(value)

    def _delimited(self, texts: str | list[str] | dict[str, str], mark: str) -> list[str]:
        if isinstance(texts, str):
            return [texts]
        if isinstance(texts, dict):
            pairs = texts.items()
            texts = [f"{k}={v}" for k, v in pairs] if self.is_exploded else [text for pair in pairs for text in pair]
        if any(mark in text for text in texts):  # sellers decode before they split
            raise self._invalid(f"is sent with {mark!r} between its items, so no item can hold one")
        return texts

    def _bracketed(self, name: str, value: Any) -> Iterator[tuple[str, str]]:
        if isinstance(value, dict | list):
            for key, item in value.items() if isinstance(value, dict) else enumerate(value):
                yield from self._bracketed(f"{name}[{key}]", item)
        elif value is not None:
            yield name, self._scalar(value)

    def _scalar(self, value: Any) -> str:
        if isinstance(value, dict | list):
            raise self._invalid(f"goes in the {self.place}, so it cannot nest")
        return as_text(self._plain(value)).encode(errors="replace").decode()

    def _plain(self, value: Any) -> Any:
        if isinstance(value, Stream):
            raise self._invalid(f"goes in the {self.place}, so it cannot be a file")
        for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
            self._plain(item)
        return value

    def _invalid(self, problem: str) -> PairwardenError:
        named = f"The argument {self.name!r}" if is_identifier(self.name) else "An argument"
        return PairwardenError("INVALID_ARGUMENTS", f"{named} {problem}.")


def is_models_header(name: str) -> bool:
    """Whether the model may set it."""
    return bool(_TOKEN.fullmatch(name)) and not _NOT_THE_MODELS.fullmatch(name.lower().replace("_", "-"))
