"""A purchase gets one stage in place of `money` and `committed`, and typed `details` in place of `progress`."""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

BATCH = 1000

Json = dict[str, Any]

_NEW = ("intent", "details", "stage", "amount", "terms", "payment_expires_at", "signatures", "resume_at")
_READ = sa.text("SELECT * FROM purchases WHERE id > :after ORDER BY id LIMIT :batch")
_WRITE = sa.text(f"UPDATE purchases SET {', '.join(f'{name} = :{name}' for name in _NEW)} WHERE id = :id")


def upgrade() -> None:
    added = {"details": sa.Text, "stage": sa.Text, "terms": sa.Text, "signatures": sa.Integer}
    for name, kind in (added | {"payment_expires_at": sa.Double}).items():
        op.add_column("purchases", sa.Column(name, kind))
    connection, after = op.get_bind(), ""
    while rows := connection.execute(_READ, {"after": after, "batch": BATCH}).mappings().all():
        connection.execute(_WRITE, [_converted(dict(row)) for row in rows])
        after = rows[-1]["id"]
    with op.batch_alter_table("purchases") as table:
        for name in ("details", "stage", "signatures"):
            table.alter_column(name, nullable=False, existing_type=added[name]())
        for name in ("progress", "money", "committed"):
            table.drop_column(name)
        table.create_index("purchases_of_agent", ["agent", "created_at"])


def _converted(row: Json) -> Json:
    intent, progress = json.loads(row["intent"]), json.loads(row["progress"])
    plan, terms = intent.pop("plan", {}), progress.get("terms") or None
    details = _order_details(plan, progress) if row["kind"] == "order" else _call_details(row, plan, progress)
    stage = _stage(row, terms or {})
    is_free = row["money"] in ("none", "released") and stage in ("acting", "delivered", "done", "lost")
    if terms is not None:
        terms = {"amount": row["amount"], "currency": intent.get("currency", "USD")} | terms
    # What was given up on is looked at once more, since its hold can now end.
    is_held = stage in ("signed", "awaiting_owner")
    return {
        "id": row["id"],
        "intent": _dump(intent),
        "details": _dump(details),
        "stage": stage,
        "amount": "0" if is_free else row["amount"],
        "terms": None if is_free or terms is None else _dump(terms),
        "payment_expires_at": progress.get("valid_before") or None,
        "signatures": int(row["sealed_payment"] is not None),
        "resume_at": row["updated_at"] if is_held and row["resume_at"] is None else row["resume_at"],
    }


def _stage(row: Json, terms: Json) -> str:
    money, delivered = row["money"], row["outcome"] is not None
    if money == "refunded":
        return "refunded" if delivered and row["state"] == "done" else "repaid"
    if row["state"] == "done":
        return "done"
    if row["state"] == "failed":
        return "lost" if row["committed"] else "void" if row["step"] == "closed" else "dropped"
    if delivered:
        return "delivered"
    if money == "spent":
        return "wrong_reference" if row["state"] == "waiting" else "paid"
    if not row["committed"]:
        return "open"
    if money != "held":
        return "acting"
    return "signed" if row["sealed_payment"] is not None or terms.get("rail") == "credits" else "awaiting_owner"


def _order_details(plan: Json, progress: Json) -> Json:
    return {
        "quote": plan["quote"],
        "keep_open": plan["keep_open"],
        "replacement": progress.get("quote"),
        "earlier_quote_ids": [progress["sent_quote_id"]] if "sent_quote_id" in progress else [],
        "status": progress.get("status", "delivered"),
        "refund_promised": "refund_promised" in progress,
    }


def _call_details(row: Json, plan: Json, progress: Json) -> Json:
    details = {"url": plan["url"], "only_reads": plan["only_reads"], "demand": plan.get("demand")}
    if row["step"] == "refused":
        details["refusal"] = progress["refusal"]
    if "balance_before" in progress:
        seen = progress.get("seen_in_balance", False)
        details["pack"] = {"balance_before": progress["balance_before"], "seen_in_balance": seen}
    if before := progress.get("before"):
        details["tool_call"] = {
            **{name: progress[name] for name in ("account", "tool", "listed")},
            "balance_before": before["balance"],
            "settled_before": before["settled"],
            "sent_at": before["at"],
            "sealed": progress.get("sealed_call"),
            "answer": progress.get("answer"),
            "doubt": progress.get("doubt"),
        }
    return details


def _dump(value: Json) -> str:
    return json.dumps(value, separators=(",", ":"))
