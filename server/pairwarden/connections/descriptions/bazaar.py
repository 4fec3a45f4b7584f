"""The route that a 402 describes: in `extensions.bazaar`, or for version 1 in an offer's `outputSchema`."""

import json
from typing import Any

from pairwarden.connections.descriptions.description import (
    Declared,
    Description,
    Input,
    is_template,
    placeholders,
    with_braces,
)
from pairwarden.connections.descriptions.prices import asked_price
from pairwarden.connections.descriptions.schemas import Schema, SchemaReader, is_name, object_in, prose
from pairwarden.connections.layouts import WHOLE_BODY, WITHOUT_BODY, BodyType, Layout
from pairwarden.connections.parameters import is_models_header
from pairwarden.connections.replies import objects_in
from pairwarden.http import Reply
from pairwarden.payments import x402
from pairwarden.settings.model import Settings

MAX_EXAMPLE_CHARS = 1000

_BODY_TYPES: dict[str, BodyType] = {"form-data": "form", "multipart-form-data": "multipart", "text": "text"}


def challenge_with_description(reply: Reply) -> dict[str, Any] | None:
    """Some sellers keep the header small, and describe the route only in the 402's body."""
    challenge, in_body = x402.challenge_in(reply), object_in(reply.json if reply.status == 402 else None, "extensions")
    if challenge is None or object_in(challenge, "extensions", "bazaar") or not object_in(in_body, "bazaar"):
        return challenge
    return challenge | {"extensions": in_body}


def read_challenge(challenge: dict[str, Any], method: str, path: str, base: str, settings: Settings) -> Description:
    """`method` and `path` are what we asked for. A 402 can describe no other route."""
    offer = next(iter(objects_in(challenge.get("accepts"))), {})
    bazaar = object_in(challenge, "extensions", "bazaar")
    summary = prose(object_in(challenge, "resource").get("description") or offer.get("description"))
    route = Description(method=method, path=path, summary=summary, price=asked_price(challenge, settings))
    if bazaar:
        template = _template(route, bazaar.get("routeTemplate"), base)
        takes = _version_2(bazaar, method, template)
        return route.model_copy(update={"path": takes.named_in(template), "input": takes})
    return route.model_copy(update={"input": _version_1(object_in(offer, "outputSchema", "input"), method)})


def _template(route: Description, named: object, base: str) -> str:
    written = with_braces(str(named)) if is_name(named) else ""
    for template in (written.removeprefix(base), written):
        if is_template(template) and route.model_copy(update={"path": template}).values_in(route.path) is not None:
            return template
    return route.path


def _version_2(bazaar: dict[str, Any], method: str, template: str) -> Input:
    info = object_in(bazaar, "info", "input")
    parts = object_in(bazaar, "schema", "properties", "input", "properties")

    def read(name: str) -> Schema:
        # The seller's schema is pasted in whole, so its references start from its own top.
        return SchemaReader(object_in(bazaar, "schema") | object_in(parts, name)).read(parts.get(name))

    declared = read("pathParams").get("properties", {})
    names = list(placeholders(template))
    in_path = {"properties": {name: declared.get(name, {}) for name in names}, "required": names} if names else {}
    parameters = Declared.each_in(in_path, "path") + Declared.each_in(read("queryParams"), "query")
    takes = _input(parameters + Declared.each_in(read("headers"), "header"), read("body"), info, method)
    body = {WHOLE_BODY: info["body"]} if takes.layout.whole_body and info.get("body") else object_in(info, "body")
    example = object_in(info, "queryParams") | body  # `pathParams` only repeats what we sent
    return takes.model_copy(update={"example": example}) if 2 < len(json.dumps(example)) <= MAX_EXAMPLE_CHARS else takes


def _version_1(info: dict[str, Any], method: str) -> Input | None:
    query, headers, body = (_fields(object_in(info, key)) for key in ("queryParams", "headerFields", "bodyFields"))
    parameters = Declared.each_in(query, "query") + Declared.each_in(headers, "header")
    return _input(parameters, body, info, method) if parameters or body else None


def _input(parameters: list[Declared], body: Schema, info: dict[str, Any], method: str) -> Input:
    ours = [each for each in parameters if each.parameter.place != "header" or is_models_header(each.parameter.name)]
    has_body = method != "GET" and (method not in WITHOUT_BODY or body)
    return Input.of(ours, body, Layout(body=_BODY_TYPES.get(str(info.get("bodyType")), "json") if has_body else None))


def _fields(fields: dict[str, Any]) -> Schema:
    """Each is a schema with `required` as a flag, or just a sentence."""
    properties = {name: {"description": field} if isinstance(field, str) else field for name, field in fields.items()}
    required = [name for name in fields if object_in(fields, name).get("required") is True]
    return SchemaReader({}).read({"properties": properties, "required": required})
