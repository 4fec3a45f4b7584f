"""The routes that format 0006 had learnt from 402s."""

import json

from sqlalchemy import MetaData, Table, insert

from pairwarden.connections.descriptions.description import Description
from pairwarden.connections.layouts import laid_out
from pairwarden.store import expiring_records
from pairwarden.store.sqlite import DATABASE_FILE
from tests.support.stored_places import connected, make_tables


def learnt(method, **takes):
    usual = {"arguments": {"properties": {}}, "in_query": [], "body_type": "json", "whole_body": False, "example": None}
    return {"method": method, "path": "/a", "summary": None, "input": usual | takes if takes else None, "price": None}


async def test_each_is_still_sent_as_it_was(database):
    routes = [learnt("POST", in_query=["q"], body_type="form"), learnt("GET", in_query=["q"]), learnt("PUT")]
    routes += [learnt("PUT", in_query=["q"], body_type="text", whole_body=True)]
    with connected(database.url or f"sqlite:///{database.home / DATABASE_FILE}") as old:
        make_tables(old, "0006")
        row = {"agent": "default", "id": "routes seen:it", "content": json.dumps(routes), "keep_until": 2e9}
        old.execute(insert(Table("handles", MetaData(), autoload_with=old)), row)

    async with database.runtime() as runtime:
        kept = await runtime.store.read(lambda tx: expiring_records.get(tx, "default", "routes seen", "it"))

    described = [route for route in map(Description.model_validate, kept) if route.input]
    sent = [laid_out(route.method, {"q": 1, "body": "b"}, route.input.layout, {}) for route in described]
    assert [(each.query, each.body and each.body.data) for each in sent] == [
        ("q=1", b"body=b"),
        ("q=1&body=b", None),
        ("q=1", b"b"),
    ]
