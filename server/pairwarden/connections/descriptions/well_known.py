"""The routes in `/.well-known/x402`, which lists what is for sale and says no more of it."""

from collections.abc import Iterator
from urllib.parse import urljoin, urlsplit

from pairwarden.connections.descriptions.description import is_template, with_braces
from pairwarden.connections.descriptions.schemas import is_name, list_in, object_in
from pairwarden.connections.link import Link
from pairwarden.settings.connections import METHODS

NAME = "x402"


def resources_in(document: dict[str, object], link: Link) -> Iterator[tuple[str | None, str]]:
    """Each method, where one is named, and path below the connection's URL. Only a resource's path is used."""
    base = urlsplit(link.settings.url).path
    for entry in list_in(document.get("resources")) + list_in(document.get("endpoints")):
        fields = object_in(entry)
        named = fields.get("resource") or fields.get("url") or fields.get("path") or entry
        if not is_name(named):
            continue
        method, _, place = str(named).strip().rpartition(" ")
        method = str(fields.get("method") or method).upper()
        try:
            path = with_braces(urlsplit(urljoin("/", place)).path)
        except ValueError:
            continue
        if f"{path}/".startswith(f"{base}/") and is_template(path := path.removeprefix(base) or "/"):
            yield method if method in METHODS else None, path
