"""A call to a route, laid out and checked as its seller describes it."""

from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import parse_qs

from pairwarden.connections import uploads
from pairwarden.connections.descriptions.bazaar import challenge_with_description
from pairwarden.connections.descriptions.description import Description, Input, fill_path, placeholders
from pairwarden.connections.descriptions.known import KnownRoutes
from pairwarden.connections.layouts import CONTENT_TYPE, NAMED_BODIES, WITHOUT_BODY, LaidOut, Layout, laid_out
from pairwarden.connections.listing import bounded
from pairwarden.connections.routes import Route
from pairwarden.errors import PairwardenError
from pairwarden.http import Reply
from pairwarden.text import is_identifier


@dataclass(frozen=True)
class RouteCall:
    known: KnownRoutes
    capability: str
    given: dict[str, Any]  # with each file pinned
    route: Route
    request: LaidOut
    files: list[uploads.Upload]

    @classmethod
    async def of(cls, known: KnownRoutes, capability: str, arguments: dict[str, Any]) -> Self:
        """Refuses what the owner does not allow, and what cannot be sent."""
        route = Route.allowed_by(known.link, fill_path(capability, _attached(known, arguments), Layout())[0])
        is_bare = route.method in WITHOUT_BODY and not arguments
        described = None if is_bare else await known.find(route.method, route.path)
        return cls._laid_out(known, capability, arguments, described.input if described else None)

    @classmethod
    def _laid_out(cls, known: KnownRoutes, capability: str, given: dict[str, Any], takes: Input | None) -> Self:
        layout, schema = (takes.layout, takes.arguments) if takes else (Layout(), {})
        arguments, files = uploads.attached(known.link.context, given)
        filled, in_path = fill_path(capability, arguments, layout)
        route = Route.allowed_by(known.link, filled)
        rest = {name: value for name, value in arguments.items() if name not in in_path}
        request = laid_out(route.method, rest, layout, schema)
        route.refuse_other_methods(known.link, request.query, rest)
        return cls(known, capability, given, route, request, files)

    async def require_unchanged_files(self) -> None:
        for file in self.files:
            await file.require_unchanged()

    async def before_paying(self, reply: Reply, *, skip_input_check: bool) -> None:
        """For the reply to an unpaid request. A route that is free is left to judge its own arguments."""
        if (challenge := challenge_with_description(reply)) is None:
            return
        described = await self.known.learn(self.route.method, self.route.path, challenge)
        if (takes := described.input) is not None:
            if not skip_input_check:
                self._require_secrets(takes)
                self._check(described, takes)
            self._laid_out(self.known, self.capability, self.given, takes)  # the 402 may have changed the layout
        await self.require_unchanged_files()

    def _require_secrets(self, takes: Input) -> None:
        ours = [name.lower() for name in self.known.link.api_key]
        if missing := [name for name in takes.secrets if name.lower() not in ours]:
            name, link = missing[0] if is_identifier(missing[0]) else "HEADER", self.known.link
            settings = f'api_key, and api_key_header = "{name}", under [connections.{link.name}] in config.toml'
            raise PairwardenError(
                "NOT_CONFIGURED",
                f"This route requires the header {name}, which only the owner may set. Nothing was paid.",
                next_step=f"If it is an API key, ask the owner to set {settings}. Otherwise choose another capability. "
                "If the seller's document is out of date, call again with skip_input_check.",
            )

    def _check(self, described: Description, takes: Input) -> None:
        from pairwarden.connections.descriptions.checking import Unchecked, check_arguments

        def without_files(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: without_files(item) for name, item in value.items()}
            if isinstance(value, list):
                return [without_files(item) for item in value]
            return Unchecked() if isinstance(value, uploads.Upload) else value

        layout, schema, arguments = takes.layout, takes.arguments, _attached(self.known, self.given)
        in_path = fill_path(self.capability, arguments, layout)[1]
        given = without_files({name: value for name, value in arguments.items() if name not in in_path})
        given.pop(CONTENT_TYPE, None)
        written = self._written_in_capability(described, takes)
        given = {name: Unchecked() if value is None else value for name, value in written.items()} | given
        given |= {name: in_path[name] for name in placeholders(described.path) if name in in_path}
        if uploads.FILE in given and layout.body not in (None, "raw", "text") and _has_fields(takes):
            raise PairwardenError(
                "INVALID_ARGUMENTS",
                "This route takes fields, and no file as its whole body. Nothing was paid.",
                next_step=f'Give {{"{uploads.FILE}": ...}} as the value of its field in details.arguments.',
                details=bounded({"arguments": schema}),
            )
        if given.keys() & NAMED_BODIES.keys():  # the caller has taken the body upon itself
            schema = _only(schema, set(layout.parameters))
        body = layout.body or ("query" if self.route.method in WITHOUT_BODY else "json")
        as_text = set(given) if body in ("query", "form", "multipart") else {*layout.parameters, *written}
        as_text -= {name for name, each in layout.parameters.items() if each.as_json and name not in written}
        check_arguments(given, schema, as_text, takes.example)

    def _written_in_capability(self, described: Description, takes: Input) -> dict[str, Any]:
        """The arguments that its path and query hold already. None for one that only the seller can read."""
        layout, fields = takes.layout, takes.arguments["properties"]
        ours = {each.name: name for name, each in layout.parameters.items() if each.place == "query"}
        found: dict[str, Any] = {}
        for key, values in parse_qs(self.route.query, keep_blank_values=True).items():
            if (name := ours.get(key.partition("[")[0], ours.get(key, key))) in fields:
                found[name] = values[0] if len(values) == 1 else values
        found |= described.values_in(self.route.path) or {}

        def is_plain(name: str) -> bool:
            if (each := layout.parameters.get(name)) is None:
                return True
            is_scalar = fields.get(name, {}).get("type") not in ("array", "object")
            return each.style in (None, "form", "simple") and (
                is_scalar or (each.place == "query" and each.is_exploded)
            )

        return {name: value if is_plain(name) else None for name, value in found.items()}


def _attached(known: KnownRoutes, arguments: dict[str, Any]) -> dict[str, Any]:
    return uploads.attached(known.link.context, arguments)[0]


def _has_fields(takes: Input) -> bool:
    return bool(takes.layout.media_types or takes.arguments["properties"].keys() - takes.layout.parameters.keys())


def _only(schema: dict[str, Any], names: set[str]) -> dict[str, Any]:
    fields = {name: field for name, field in schema["properties"].items() if name in names}
    return {"properties": fields, "required": [name for name in schema.get("required", ()) if name in names]}
