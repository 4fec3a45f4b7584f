"""The seventh format: a route that was learnt from a 402 says where each argument goes, as its `layout`.

From here on an outcome may also have `files` and `incomplete`, a call its `part`, and an approval any payee. No stored
row changes for those.
"""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    handles = sa.table("handles", sa.column("agent", sa.Text), sa.column("id", sa.Text), sa.column("content", sa.Text))
    connection = op.get_bind()
    for agent, handle, routes in connection.execute(sa.select(handles).where(handles.c.id.like("routes seen:%"))).all():
        row = sa.update(handles).where(handles.c.agent == agent, handles.c.id == handle)
        connection.execute(row.values(content=json.dumps([_with_layout(route) for route in json.loads(routes)])))


def _with_layout(route: dict[str, Any]) -> dict[str, Any]:
    if not (takes := route.get("input")):
        return route
    layout = {
        "parameters": {name: {"name": name} for name in takes["in_query"]},
        "body": None if route["method"] in ("GET", "DELETE") else takes["body_type"],
        "whole_body": takes["whole_body"] and route["method"] not in ("GET", "DELETE"),
    }
    return route | {"input": {"arguments": takes["arguments"], "example": takes.get("example"), "layout": layout}}
