"""What every table of config.toml has in common."""

import difflib
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, model_validator

from pairwarden.settings.values import is_private_transport

Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$")]


class BadKey(ValueError):
    """A complaint about a table that is really about one of its keys."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, hide_input_in_errors=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                close = difflib.get_close_matches(key.lower(), cls.model_fields, n=1)
                fix = f"write {close[0]}" if close else f"the keys here are {', '.join(cls.model_fields)}"
                raise BadKey(key, f"has the unknown key {key[:48]!r}; {fix}")
        return values


class Endpoint(Table):
    """A table whose URLs carry credentials or money, and so need HTTPS."""

    allow_insecure_http: bool = Field(
        False, description="Allow plain http:// here, for a host other than this computer."
    )

    @model_validator(mode="after")
    def _require_https(self) -> Self:
        for key, url in self:
            if key.endswith("url") and url and not (self.allow_insecure_http or is_private_transport(url)):
                raise BadKey(key, f"has a plain http {key}; use https://, or set allow_insecure_http = true")
        return self
