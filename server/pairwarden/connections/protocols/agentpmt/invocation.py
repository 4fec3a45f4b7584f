"""The steps of a tool call: check its listed price, send it, and record what it really cost.

The signed call is stored before it is sent. Once it may have arrived, only those same bytes are ever sent
again: the service takes a request id once, and a new one would be charged anew.
"""

import json
from dataclasses import replace
from typing import Any

from pairwarden.budget.ledger import DAY
from pairwarden.connections.details import CallDetails, ToolAnswer, ToolCall
from pairwarden.connections.errors import end_unrepeated, result_lost
from pairwarden.connections.exchange import SENDING
from pairwarden.connections.protocols.agentpmt import replies
from pairwarden.connections.protocols.agentpmt.actions import Message
from pairwarden.connections.protocols.agentpmt.catalogue import PRICE_SECONDS, Catalogue
from pairwarden.connections.protocols.agentpmt.credits import Account, credits_in, terms_of
from pairwarden.connections.protocols.agentpmt.session import Session, Signed
from pairwarden.errors import Failure, InDoubt, NeverSent, PairwardenError, ReplyLost, ServiceRefusal, StoreUnavailable
from pairwarden.http import Reply
from pairwarden.payments.terms import Terms
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.purchase import Purchase
from pairwarden.results import Intake, Outcome, too_large
from pairwarden.store import expiring_records
from pairwarden.store.transaction import Transaction
from pairwarden.text import quoted

BILLED_WITHIN_SECONDS = 240.0  # a call that arrived and has not been charged by then was free
COMPARABLE_SECONDS = 600.0  # two balances further apart than this say little about one call

_LAST_CHARGE = "last charge"


class Invocation:
    def __init__(self, attempt: Attempt, session: Session, catalogue: Catalogue, account: Account) -> None:
        self._attempt = attempt
        self._context = attempt.context
        self._session = session
        self._catalogue = catalogue
        purchase = attempt.purchase
        # The owner may have changed wallets since it was sent.
        self._account = Account(attempt.context, self._call.account) if purchase.committed else account
        self._intake = Intake(attempt.context, enveloped=True, waits_for_room=True)
        self._label = f"signed call of {purchase.id}"

    @property
    def _call(self) -> ToolCall:
        """Once it has been signed."""
        call = CallDetails.of(self._attempt.purchase).tool_call
        assert call is not None
        return call

    def _with(self, call: ToolCall) -> CallDetails:
        return replace(CallDetails.of(self._attempt.purchase), tool_call=call)

    async def run(self) -> None:
        attempt = self._attempt
        if (answer := self._call.answer if attempt.purchase.committed else None) is None:
            with self._intake:
                answer = await self._ask()
            await attempt.keep_answer("answered", self._with(replace(self._call, answer=answer)))
        await self._record_charge(answer)
        credits, listed = attempt.purchase.agreed.credits or 0, self._call.listed
        if answer.end == "lost":
            message = f"The call reached AgentPMT, but its result never came. It counts as {credits} credits."
            await end_unrepeated(attempt, result_lost(message, credits=credits))
        if answer.end == "too large":
            cause = PairwardenError("REPLY_TOO_LARGE", details={"limit_bytes": answer.limit_bytes, "credits": credits})
            await end_unrepeated(attempt, too_large(cause, paid=credits > 0))
        if answer.end == "failed":
            details = {"service_message": answer.said, "credits": credits}
            error = ServiceRefusal(replies.TOOL_FAILED, advice=replies.CODES[replies.TOOL_FAILED], details=details)
            await attempt.give_up(error, nothing_moved=not credits)
        warning = f"The catalogue said {listed} credits, and {credits} were charged." if credits > listed else None
        attempt.note(details=self._with(replace(self._call, answer=None)))  # stored with the result
        kept = Outcome(original=answer.original, file=answer.file, files=answer.files)
        kept = kept if answer.file and answer.result is None else replace(kept, result=answer.result)
        outcome = replace(kept, http_status=200, balance_credits=answer.balance, warning=warning)
        await attempt.deliver(outcome, closes=True)

    async def _ask(self) -> ToolAnswer:
        try:
            reply = await (self._send_again() if self._attempt.purchase.committed else self._send_first())
        except ReplyLost as error:
            if error.code != "REPLY_TOO_LARGE" or not self._attempt.purchase.committed:
                raise
            return ToolAnswer(end="too large", limit_bytes=error.details["limit_bytes"])
        answer, result = _answer_in(reply)
        kept = await self._intake.keep(result, paid=self._attempt.purchase.costs)
        answer = replace(answer, result=kept.result if kept.has_result else None, original=kept.original)
        return replace(answer, file=kept.file, files=kept.files)

    async def _send_first(self) -> Reply:
        attempt, intent = self._attempt, self._attempt.purchase.intent
        max_age = PRICE_SECONDS if intent.max_price is None else 0  # a caller that names a price wants the current one
        call = await self._catalogue.tool_call(intent.operation, intent.input, max_age)
        if not CallDetails.of(attempt.purchase).skip_input_check:
            call.check()
        tool = f"{self._account.name}:{call.capability}"

        # Or a tool that is listed as free and charges anyway could be called past every limit.
        last = await self._context.store.read(
            lambda tx: expiring_records.get(tx, self._context.name, _LAST_CHARGE, tool)
        )
        credits = max(call.credits, last or 0)
        await attempt.write_if_approved(lambda tx, purchase: self._account.reserve(tx, purchase, credits))
        terms = replace(terms_of(credits, attempt.purchase.amount), listed_credits=call.credits)
        settled = await self._context.store.read(self._account.settled)
        balance = await self._session.balance(attempt.purchase.id)
        known = ToolCall(
            account=self._account.name,
            tool=tool,
            listed=call.credits,
            balance_before=balance,
            settled_before=settled,
            sent_at=self._context.clock(),
        )
        signed, reply = await self._commit_and_send(call.message, known, terms, None)
        if replies.refuses_nonce(reply):
            _, reply = await self._commit_and_send(call.message, known, terms, signed.nonce)
        if not (reply.ok or _ran(reply)):
            raise replies.failure(reply)
        return reply

    async def _commit_and_send(
        self, message: Message, known: ToolCall, terms: Terms, refused: str | None
    ) -> tuple[Signed, Reply]:
        attempt = self._attempt
        signed = await self._session.sign(message, attempt.purchase.id, refused)
        sealed = (await self._context.vault.open()).seal(self._label, json.dumps(vars(signed)).encode())
        await attempt.charge(SENDING, self._with(known), terms, sealed)
        try:
            reply = await self._session.send(signed, download=self._intake.download())
        except (ReplyLost, StoreUnavailable):
            raise
        except PairwardenError:
            await attempt.take_back()  # it never left
            raise
        if 300 <= reply.status < 500 and not _ran(reply):
            await attempt.take_back()  # turned away, so nothing was charged
        return signed, reply

    async def _send_again(self) -> Reply:
        attempt = self._attempt
        if refusal := CallDetails.of(attempt.purchase).refusal:
            raise self._doubt(refusal)
        if not attempt.still_wanted:
            raise ReplyLost("UPSTREAM_UNAVAILABLE", "The call got no answer, too long ago to send it again unasked.")
        sealed = (attempt.purchase.payment and attempt.purchase.payment.sealed) or b""
        signed = Signed(**json.loads((await self._context.vault.open()).unseal(self._label, sealed)))
        reply = await self._session.send(signed, download=self._intake.download())
        if reply.ok or _ran(reply):
            return reply
        error = replies.failure(reply)
        if isinstance(error, NeverSent | ReplyLost):
            raise error
        # A refusal of this copy says nothing of the first, and the service may have dropped its request id.
        attempt.note("in doubt", replace(CallDetails.of(attempt.purchase), refusal=(refusal := Failure.of(error))))
        raise self._doubt(refusal)

    def _doubt(self, refusal: Failure) -> PairwardenError:
        purchase = self._attempt.purchase
        figures = {"credits": purchase.agreed.credits, "balance_before": self._call.balance_before}
        return InDoubt(
            "OUTCOME_UNKNOWN",
            "The call got no answer, and AgentPMT can no longer say whether it arrived. Its credits stay held.",
            next_step="It is not sent again. Ask the owner to compare the balance with details.balance_before and run "
            f"`pairwarden orders resolve {purchase.id}`. To risk paying twice, call with a new idempotency_key.",
            retry="after_owner",
            details=refusal.details | {"cause_code": refusal.code} | figures,
        )

    async def _record_charge(self, answer: ToolAnswer) -> None:
        call, terms = self._call, self._attempt.purchase.agreed
        if terms.known_from is not None:
            return
        before, listed, held, after = call.balance_before, call.listed, terms.credits or 0, None
        elapsed = self._context.clock() - call.sent_at
        if answer.charged is None and before is not None and 0 <= elapsed <= COMPARABLE_SECONDS:
            after = await self._session.balance(self._attempt.purchase.id)
        unchanged = after is not None and after == before
        if unchanged and answer.end == "lost" and listed and elapsed < BILLED_WITHIN_SECONDS:
            raise InDoubt(
                "OUTCOME_UNKNOWN",
                "The call reached AgentPMT, its result never came, and the balance shows no charge so far.",
                next_step="It is not sent again. Repeat the call in five minutes to learn what it cost.",
            )

        def record(tx: Transaction, purchase: Purchase) -> Purchase:
            if answer.charged is not None:
                credits, source = answer.charged, "reply"
            elif after is None or before is None:
                credits, source = held, "catalogue"
            elif unchanged and answer.end in ("failed", "lost"):
                credits, source = 0, "balance"
            else:
                others = self._account.taken_by_others(tx, purchase, call.settled_before)
                credits, source = max(before - after - others, listed), "balance"
            if source != "catalogue" and (credits > listed or held > listed):
                excessive = {call.tool: credits if credits > listed else 0}
                expiring_records.keep(tx, purchase.agent, _LAST_CHARGE, excessive, DAY)
            return self._account.settle(tx, purchase, credits, source, ran=answer.end != "failed")

        await self._attempt.write(record)


def _ran(reply: Reply) -> bool:
    """A 409 means that a copy arrived. A 500 in JSON is AgentPMT's own; a gateway's error leaves the call open."""
    return reply.status == 409 or (reply.status == 500 and isinstance(reply.json, dict))


def _answer_in(reply: Reply) -> tuple[ToolAnswer, Any]:
    """And the result, which is not kept yet."""
    body = replies.fields(reply)
    if reply.ok and not body:
        raise reply.unusable()
    done = ToolAnswer(
        end="done", charged=credits_in(body.get("charged_credits")), balance=credits_in(body.get("balance_credits"))
    )
    if reply.status == 409:
        return ToolAnswer(end="lost"), None
    if not reply.ok:
        return replace(done, end="failed", said=replies.failure(reply).details.get("service_message")), None
    result: Any = body
    for wrapper in ("response", "data", "output"):
        if not isinstance(result, dict):
            break
        if result.get("success") is False:
            return replace(done, end="failed", said=quoted(result.get("error") or result.get("message"))), None
        if wrapper not in result:
            break
        result = result[wrapper]
    return done, replies.without_secrets(result)
