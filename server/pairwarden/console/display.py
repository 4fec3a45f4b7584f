"""Values as a page shows them. These are the templates' filters."""

import json
import math
import re
from datetime import UTC, datetime
from typing import Any

from markupsafe import Markup, escape

from pairwarden.owner.wording import POLICY_FIELDS, dollars, exact_json
from pairwarden.payments.payment import Payment
from pairwarden.redaction import scrub, scrub_json
from pairwarden.settings.chains import canonical_chain
from pairwarden.text import visible

# Unicode counts these as marks or letters, yet they draw nothing: variation selectors and fillers.
_BLANK = re.compile("[\u034f\u115f\u1160\u180b-\u180f\u2800\u3164\ufe00-\ufe0f\uffa0\U000e0100-\U000e01ef]")
_SHOWN_APART = ("amount", "currency", "chain", "test_net")
_OUR_COMMAND = re.compile(r"`([^`]+)`[.,]?")


def as_text(value: object) -> object:
    """Applied to everything that a template prints, before it is escaped."""
    if value is None:
        return ""
    return value if isinstance(value, Markup) else scrub(visible(scrub(str(value))))


def whole_json(value: Any, limit: int | None = None) -> Markup:
    """Hidden characters are spelt out and not dropped, since the owner is judging what will be sent."""
    text = _BLANK.sub(lambda blank: json.dumps(blank[0])[1:-1], exact_json(scrub_json(value)))
    if limit is not None and len(text) > limit:
        text = f"{text[:limit]}\n… [cut at {limit:,} of {len(text):,} characters]"
    return escape(text)


def with_commands(text: str) -> Markup:
    """One of our own sentences, with each command in backticks set apart for copying."""
    pieces = _OUR_COMMAND.split(str(as_text(text)))
    command = Markup('<code class="command">{}</code>')
    return Markup().join(command.format(piece) if index % 2 else piece for index, piece in enumerate(pieces))


def in_owners_words(reason: str) -> str:
    """The reason for an approval is written to the model, which knows the policy's fields by their names."""
    for name, label in POLICY_FIELDS.items():
        reason = reason.replace(name, f"“{label}”")
    return reason.replace("the owner's approval", "your approval")


def payment_facts(payment: Payment, to_be_paid: bool = False) -> dict[str, Any]:
    """Someone who must pay is shown which address is which, since an escrow order also names the seller's own."""
    terms = payment.terms
    rest = {name: value for name, value in payment.as_dict().items() if name not in _SHOWN_APART}
    facts = {"amount": dollars(payment.amount, terms.currency)}
    if terms.chain:
        facts["chain"] = canonical_chain(terms.chain) + (" (test net)" if terms.test_net else "")
    if to_be_paid and terms.pay_to:
        facts["pay_to"] = terms.pay_to
        if terms.payee and terms.payee != terms.pay_to:
            facts["seller_address"] = terms.payee
        rest = {name: value for name, value in rest.items() if name not in ("payee", "escrow_address")}
    return facts | rest


def moment(when: float | str, seconds: bool = False) -> str:
    local = _local(when)
    return f"{local.day} {local:%b %H:%M:%S}" if seconds else f"{local.day} {local:%b %H:%M}"


def zone(when: float) -> str:
    return _local(when).strftime("%Z")


def duration(seconds: float) -> str:
    if seconds < 60:
        return "under a minute"
    hours, minutes = divmod(math.floor(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def _local(when: float | str) -> datetime:
    return (datetime.fromisoformat(when) if isinstance(when, str) else datetime.fromtimestamp(when, UTC)).astimezone()
