"""Who may approve with a passkey. One is made only from an invitation, and only the terminal makes those."""

import secrets
from dataclasses import dataclass
from urllib.parse import urlsplit

from sqlalchemy import ColumnElement, delete, insert, select, update

from pairwarden.errors import PairwardenError
from pairwarden.owner.typed_text import approver_name
from pairwarden.store import audit
from pairwarden.store.agents import hash_token
from pairwarden.store.schema.approvals_tables import invitations, passkeys
from pairwarden.store.transaction import Transaction
from pairwarden.text import new_id, quoted

OWNER = "owner"
LOCAL_SITE = "localhost"
INVITATION_SECONDS = 10 * 60
MAX_PASSKEYS = 50  # browsers refuse a longer list than 64


@dataclass(frozen=True)
class Passkey:
    id: str
    approver: str
    is_owner: bool  # otherwise it can look, approve, deny and freeze, and no more
    site: str  # the host name that it is bound to
    credential_id: str  # base64url, as is the key
    public_key: str
    sign_count: int
    created_at: float
    used_at: float | None


@dataclass(frozen=True)
class Invitation:
    token_hash: str
    passkey_id: str  # of the passkey that will be made
    approver: str
    is_owner: bool
    site: str
    expires_at: float


def listed(tx: Transaction, site: str | None = None) -> list[Passkey]:
    return _where(tx) if site is None else _where(tx, passkeys.c.site == site)


def any_at(tx: Transaction, url: str) -> bool:
    return bool(listed(tx, urlsplit(url).hostname))


def find(tx: Transaction, passkey_id: str) -> Passkey | None:
    return next(iter(_where(tx, passkeys.c.id == passkey_id)), None)


def invite(tx: Transaction, approver: str, site: str, *, is_owner: bool) -> tuple[Invitation, str]:
    """With the token for its link, of which only a hash is stored."""
    approver = approver_name(approver)
    if len(listed(tx)) >= MAX_PASSKEYS:
        next_step = "Remove one first: `pairwarden passkeys` lists them."
        raise PairwardenError("INVALID_ARGUMENTS", f"There are {MAX_PASSKEYS} passkeys already.", next_step=next_step)
    token = secrets.token_urlsafe(24)
    invitation = Invitation(hash_token(token), new_id("key"), approver, is_owner, site, tx.now + INVITATION_SECONDS)
    tx.run(delete(invitations).where(invitations.c.expires_at <= tx.now))
    tx.run(insert(invitations), **vars(invitation))
    return invitation, token


def open_invitation(tx: Transaction, token: str, site: str | None) -> Invitation | None:
    known = invitations.c.token_hash == hash_token(token if token.isascii() else "")
    row = tx.run(select(invitations).where(known, invitations.c.expires_at > tx.now)).first()
    return Invitation(*row) if row is not None and row.site == site else None


def end_invitation(tx: Transaction, invitation: Invitation) -> None:
    tx.run(delete(invitations).where(invitations.c.token_hash == invitation.token_hash))


def enrol(tx: Transaction, invitation: Invitation, credential_id: str, public_key: str, sign_count: int) -> Passkey:
    if _where(tx, passkeys.c.credential_id == credential_id):
        raise PairwardenError("INVALID_ARGUMENTS", "This passkey is enrolled already.", next_step="Make a new one.")
    who = (invitation.passkey_id, invitation.approver, invitation.is_owner, invitation.site)
    passkey = Passkey(*who, credential_id, public_key, sign_count, tx.now, None)
    end_invitation(tx, invitation)
    tx.run(insert(passkeys), **vars(passkey))
    _record(tx, "passkey.added", passkey)
    return passkey


def note_use(tx: Transaction, passkey: Passkey) -> None:
    """In the transaction of what it is used for, so that one removed a moment ago does nothing."""
    if find(tx, passkey.id) is None:
        raise PairwardenError("INVALID_ARGUMENTS", "This passkey has been removed.", next_step="Use another one.")
    tx.run(update(passkeys).where(passkeys.c.id == passkey.id), sign_count=passkey.sign_count, used_at=tx.now)


def remove(tx: Transaction, id_or_approver: str) -> list[Passkey]:
    chosen = [passkey for passkey in listed(tx) if id_or_approver in (passkey.id, passkey.approver)]
    if not chosen:
        message = f"No passkey has the id or name {quoted(id_or_approver, 60)}."
        raise PairwardenError("NOT_FOUND", message, next_step="`pairwarden passkeys` lists them.")
    tx.run(delete(invitations).where(invitations.c.approver == id_or_approver))
    for passkey in chosen:
        tx.run(delete(passkeys).where(passkeys.c.id == passkey.id))
        _record(tx, "passkey.removed", passkey)
    return chosen


def _record(tx: Transaction, event: str, passkey: Passkey) -> None:
    details = {"approver": passkey.approver, "site": passkey.site, "is_owner": passkey.is_owner}
    audit.record(tx, audit.EVERYONE, event, passkey.id, **details)


def _where(tx: Transaction, *conditions: ColumnElement[bool]) -> list[Passkey]:
    return [Passkey(*row) for row in tx.run(select(passkeys).where(*conditions).order_by(passkeys.c.created_at))]
