"""Notices that wait for delivery, one row for each channel. A crash may repeat a message, and never loses one."""

from dataclasses import asdict, dataclass

from sqlalchemy import Update, bindparam, delete, select, update

from pairwarden.notifications.channels import WEBHOOK, channels_of
from pairwarden.notifications.notice import Notice
from pairwarden.settings.model import Settings
from pairwarden.store.schema.approvals_tables import outbox
from pairwarden.store.transaction import Transaction

CLAIM_SECONDS = 60.0  # after which another server takes over from one that died while sending
PAUSES = (5, 15, 60, 300, 900)  # between tries; the last one repeats

_LOCK = "outbox"  # two writes that each change several rows could otherwise wait for each other
_KNOWN = select(outbox.c.topic).where(outbox.c.topic == bindparam("topic"), outbox.c.keep_until > bindparam("now"))
_DUE = select(outbox).where(outbox.c.due_at <= bindparam("now"), outbox.c.keep_until > bindparam("now"))


@dataclass(frozen=True)
class Delivery:
    channel: str
    notice: Notice
    tries: int


def post(tx: Transaction, settings: Settings, notice: Notice) -> None:
    """Only inside a write. It costs nothing while the owner has no channel."""
    channels = [key for key in channels_of(settings) if (key == WEBHOOK) == (notice.webhook_body is not None)]
    if not channels or tx.run(_KNOWN, topic=notice.topic, now=tx.now).first():
        return
    row = {"topic": notice.topic, "notice": asdict(notice), "tries": 0, "problem": None, "due_at": tx.now}
    tx.upsert(outbox, [row | {"channel": key, "keep_until": tx.now + notice.seconds} for key in channels])


def withdraw(tx: Transaction, *topics: str) -> None:
    """What has not arrived after a first try is no longer worth sending."""
    tx.lock(_LOCK)
    tx.run(delete(outbox).where(outbox.c.topic.in_(topics), outbox.c.tries > 0))


def any_due(tx: Transaction) -> bool:
    return tx.run(_DUE.limit(1), now=tx.now).first() is not None


def claim(tx: Transaction, most: int) -> list[Delivery]:
    tx.lock(_LOCK)
    rows = tx.run(_DUE.order_by(outbox.c.due_at).limit(most), now=tx.now).all()
    claimed = [Delivery(row.channel, Notice(**row.notice), row.tries + 1) for row in rows]
    for delivery in claimed:
        tx.run(_change(delivery).values(tries=delivery.tries, due_at=tx.now + CLAIM_SECONDS))
    tx.run(delete(outbox).where(outbox.c.keep_until <= tx.now))
    return claimed


def finish(tx: Transaction, delivery: Delivery, problem: str | None, asked_wait: float = 0) -> None:
    pause = max(PAUSES[min(delivery.tries, len(PAUSES)) - 1], asked_wait)
    tx.run(_change(delivery).values(problem=problem, due_at=None if problem is None else tx.now + pause))


def problems(tx: Transaction) -> dict[str, str]:
    """Why each channel that has an undelivered message failed."""
    failing = select(outbox.c.channel, outbox.c.problem).where(outbox.c.problem.is_not(None))
    return {row.channel: row.problem for row in tx.run(failing.where(outbox.c.keep_until > tx.now))}


def _change(delivery: Delivery) -> Update:
    return update(outbox).where(outbox.c.topic == delivery.notice.topic, outbox.c.channel == delivery.channel)
