"""Turns the database's URL into connection options."""

import re
from typing import Any
from urllib.parse import urlsplit

from sqlalchemy import make_url
from sqlalchemy.exc import ArgumentError

from pairwarden import redaction
from pairwarden.errors import PairwardenError

Address = dict[str, Any]

_DEFAULTS = {"connect_timeout": "5", "tcp_user_timeout": "15000", "application_name": "pairwarden"}
_SEVERAL_HOSTS = re.compile(r"(?P<before>[\w+]+://(?:[^@]*@)?)(?P<hosts>[^/?@]*,[^/?@]*)(?P<after>[/?].*)?")


def address_of(url: str) -> Address:
    try:
        address = _DEFAULTS | _options(url) | {"client_encoding": "utf8"}
    except (ArgumentError, ValueError):
        message = "The database URL must look like postgresql://user:password@host/name, or name host1:port,host2:port."
        raise PairwardenError("NOT_CONFIGURED", message) from None
    redaction.remember(address.get("password"), permanent=True)
    if "," in address.get("host", ""):
        address.setdefault("target_session_attrs", "read-write")  # whichever of them is the primary
    return address


def _options(url: str) -> Address:
    hosts: list[str] = []
    if several := _SEVERAL_HOSTS.fullmatch(url):
        url, hosts = several["before"] + (several["after"] or ""), several["hosts"].split(",")
    parsed = make_url(url)
    if parsed.get_backend_name() not in ("postgres", "postgresql"):
        raise ValueError
    options: Address = parsed.translate_connect_args(username="user", database="dbname")
    redaction.remember(parsed.password, permanent=True)
    options |= {name: values[-1] for name, values in parsed.normalized_query.items()}
    in_query = parsed.normalized_query.get("host", ())
    if len(in_query) > 1 or any(host.count(":") == 1 and not host.startswith("/") for host in in_query):
        hosts = list(in_query)
    if hosts:
        places = [urlsplit(f"//{host}") for host in hosts]
        if not all(place.hostname for place in places):
            raise ValueError
        options["host"] = ",".join(str(place.hostname) for place in places)
        options["port"] = ",".join(str(place.port or "") for place in places)
    return options
