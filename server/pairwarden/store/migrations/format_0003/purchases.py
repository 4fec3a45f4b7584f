"""A purchase's sixteen stages become seven, and a payment beside them."""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

from pairwarden.store.migrations.format_0003.payments import Nonces, Row, new_row

BATCH = 1000

# The new stage, and the status and witness of its payment, if it has terms.
_STAGES = {
    "open": ("open", "expired", "chain"),
    "acting": ("committed", "expired", "chain"),
    "signed": ("committed", "submitted", None),
    "awaiting_owner": ("committed", "requested", None),
    "paid": ("committed", "settled", "seller"),
    "wrong_reference": ("committed", "settled", "owner"),
    "expired": ("committed", "presumed", "clock"),
    "delivered": ("delivered", "settled", "seller"),
    "done": ("done", "settled", "seller"),
    "refunded": ("done", "refunded", "owner"),
    "dropped": ("dropped", "cancelled", "owner"),
    "unpaid": ("dropped", "expired", "clock"),
    "void": ("void", "failed", "chain"),
    "written_off": ("lost", "presumed", "clock"),
    "lost": ("lost", "settled", "seller"),
    "repaid": ("lost", "refunded", "owner"),
}
_WANTED_SECONDS = 15 * 60
_MOVED = ("terms", "sealed_payment", "payment_expires_at", "signatures")

_READ = sa.text(
    "SELECT id, agent, kind, intent, details, stage, amount, terms, sealed_payment, payment_expires_at, asked_at, "
    "created_at FROM purchases WHERE id > :after ORDER BY id LIMIT :batch"
)
_WRITE = sa.text("UPDATE purchases SET stage = :stage, details = :details WHERE id = :id")
_ADD_KEY = sa.text(
    "INSERT INTO purchase_names (agent, name, purchase_id) VALUES (:agent, :name, :id) ON CONFLICT DO NOTHING"
)


def upgrade(payments: sa.Table, nonces: Nonces) -> None:
    connection, after = op.get_bind(), ""
    while rows := [dict(row) for row in connection.execute(_READ, {"after": after, "batch": BATCH}).mappings()]:
        for row in rows:
            row |= {name: json.loads(row[name] or "null") for name in ("intent", "details", "terms")}
        if made := [payment for row in rows if (payment := _payment(row, nonces))]:
            connection.execute(payments.insert(), made)
        if keys := [row | {"name": _listing_key(row["intent"])} for row in rows if row["kind"] == "order"]:
            connection.execute(_ADD_KEY, [{name: key[name] for name in ("agent", "name", "id")} for key in keys])
        connection.execute(_WRITE, [_purchase(row) for row in rows])
        after = rows[-1]["id"]
    with op.batch_alter_table("purchases") as table:
        table.alter_column("error", new_column_name="failure", existing_type=sa.Text())
        for name in _MOVED:
            table.drop_column(name)


def _listing_key(intent: Row) -> str:
    return f"quote:{intent['quote_id']}" if intent.get("quote_id") else f"service:{intent['seller_id']}"


def _purchase(old: Row) -> Row:
    details = {name: value for name, value in old["details"].items() if name not in ("payer", "settled", "transaction")}
    for part, moved in (("tool_call", "sealed"), ("refusal", "charged")):
        if details.get(part):
            details[part] = {name: value for name, value in details[part].items() if name != moved}
    return {"id": old["id"], "stage": _STAGES[old["stage"]][0], "details": _dump(details)}


def _payment(old: Row, nonces: Nonces) -> Row | None:
    stage, status, witness = _STAGES[old["stage"]]
    details, is_paid = old["details"], status in ("submitted", "requested", "presumed", "settled", "refunded")
    if old["terms"] is None and not (is_paid and old["amount"] != "0"):
        return None
    terms = dict(old["terms"] or {"currency": old["intent"].get("currency", "USD")})
    method = _method(terms, old)
    if method == "by hand" and status == "settled":
        witness = "owner"
    elif status == "settled" and method not in ("credits", "x402"):
        witness = "chain"
    row = new_row(old, "purchase", status, witness, nonces)
    terms.pop("amount", None)
    row |= {name: terms.pop(name, None) for name in ("chain", "payee", "transaction", "refund_transaction")}
    row |= {"method": method, "terms": _dump(terms), "amount_allowed": old["amount"]}
    row |= {"superseded": stage == "open" or old["stage"] == "acting", "expires_at": old["payment_expires_at"]}
    row["payer"] = row["payer"] or details.get("payer")
    if status in ("settled", "refunded"):
        row["amount_taken"] = old["amount"]
    if status in ("submitted", "presumed"):
        row["transaction"] = row["transaction"] or details.get("transaction")
        row["send_until"] = old["asked_at"] + _WANTED_SECONDS if method.endswith("transfer") else None
    if old["stage"] == "delivered" and method == "solana x402":  # the chain had yet to confirm the seller's word
        row |= {"witness": "seller", "check_at": old["created_at"]}
    if sealed_call := (details.get("tool_call") or {}).get("sealed"):
        row["sealed"] = bytes.fromhex(sealed_call)
    return row


def _method(terms: Row, old: Row) -> str:
    if terms.get("rail") == "credits":
        return "credits"
    # An archived purchase has lost its sealed bytes, and only x402 then tells itself from a payment by hand.
    if old["sealed_payment"] is None and terms.get("rail") != "x402":
        return "by hand"
    kind = "x402" if terms.get("rail") == "x402" or old["kind"] != "order" else "transfer"
    return f"solana {kind}" if str(terms.get("chain")).startswith("solana") else kind


def _dump(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))
