"""Each flag in a purchase's details becomes the fact that it stood for."""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

BATCH = 1000

Json = dict[str, Any]

_BOOKS = sa.text("SELECT value FROM facts WHERE name LIKE :pattern")
_READ = sa.text("SELECT id, details FROM purchases WHERE id > :after ORDER BY id LIMIT :batch")
_WRITE = sa.text("UPDATE purchases SET details = :details WHERE id = :id")


def upgrade() -> None:
    connection, after = op.get_bind(), ""
    packs: dict[str, int] = {}
    for book in connection.scalars(_BOOKS, {"pattern": "credits:%"}):
        packs |= json.loads(book)["packs"]
    while rows := connection.execute(_READ, {"after": after, "batch": BATCH}).all():
        upgraded = ((row, _upgraded(json.loads(row.details), packs.get(row.id, 0))) for row in rows)
        if changed := [{"id": row.id, "details": details} for row, details in upgraded if details != row.details]:
            connection.execute(_WRITE, changed)
        after = rows[-1].id


def _upgraded(details: Json, credits_in_pack: int) -> str:
    details.pop("inherits_order", None)  # every order that is taken up unpaid is looked at now
    if details.pop("refund_promised", False):
        details["payment_status"] = "refunded"
    if details.pop("job_asks_to_pay", False):
        details["paywall"] = details.get("hop")
    if demand := details.pop("demand", None):
        details["payment_required"] = demand
    if (details.get("pack") or {}).pop("seen_in_balance", False):
        details["pack"]["credits_seen"] = credits_in_pack
    if (doubt := (details.get("tool_call") or {}).pop("doubt", None)) is not None:
        code = doubt.pop("cause_code", "SERVICE_REFUSED")
        details["refusal"] = {"code": code, "message": "", "next_step": "", "retry": "never", "details": doubt}
    return json.dumps(details, separators=(",", ":"))
