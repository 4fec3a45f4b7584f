"""AgentPMT as a connection: its fixed actions and its catalogue are the capabilities."""

from fnmatch import fnmatchcase
from typing import Any

from pairwarden.connections.adapter import Adapter, Plan, Steps
from pairwarden.connections.link import Link
from pairwarden.connections.protocols.agentpmt import replies
from pairwarden.connections.protocols.agentpmt.actions import (
    ACTIONS,
    BUY_CREDITS,
    INVOKE,
    WORKFLOW_LIST,
    credits_wanted,
)
from pairwarden.connections.protocols.agentpmt.catalogue import Catalogue
from pairwarden.connections.protocols.agentpmt.credits import Account, dollars
from pairwarden.connections.protocols.agentpmt.entries import ToolAction
from pairwarden.connections.protocols.agentpmt.invocation import Invocation
from pairwarden.connections.protocols.agentpmt.packs import arrival_of_pack, buy_pack
from pairwarden.connections.protocols.agentpmt.pages import NoCatalogue
from pairwarden.connections.protocols.agentpmt.session import CALL_SECONDS, Session, api_url
from pairwarden.connections.replies import refusal
from pairwarden.connections.request import Request
from pairwarden.errors import PairwardenError
from pairwarden.http import Reply
from pairwarden.payments import offers, x402
from pairwarden.payments.method import PaymentHeader
from pairwarden.payments.terms import Quoted
from pairwarden.purchases.attempt import Attempt
from pairwarden.results import Outcome
from pairwarden.text import amount_text

_NO_CATALOGUE = "The service lists no tool. One that you know can be called with invoke, or as TOOL/ACTION."


class AgentPmt(Adapter):
    codes = replies.CODES

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._session = Session(link)
        self._catalogue = Catalogue(link)

    async def discover(self) -> dict[str, Any]:
        tools = await self.tools()
        if tools is None:
            raise NoCatalogue(self.link)
        return {"tools": len({action.product_id for action in tools})}

    async def tools(self) -> list[ToolAction] | None:
        """As they are now. None if the service serves no catalogue."""
        actions = await self._catalogue.actions(0)
        return actions if self._catalogue.is_served else None

    async def balance(self) -> int:
        """All credits that can be spent, wherever they came from."""
        return (await self._session.read_balance(None))[0]

    async def connect(self) -> dict[str, Any]:
        tools = await self.tools()
        about: dict[str, Any] = {"tools": len({action.product_id for action in tools or ()})}
        about |= {} if tools else {"note": _NO_CATALOGUE}
        await self._session.nonce()
        return about | {"wallet": await self._session.wallet(), "prepaid_credits": await self.prepaid_credits()}

    async def prepaid_credits(self) -> int:
        """Those that we bought and have not used, from our own records."""
        return await self.link.context.store.read((await self._account()).prepaid)

    async def capabilities(self) -> list[dict[str, Any]]:
        await self.link.kept()  # so that an echo of a stored secret is redacted
        tools = await self._catalogue.actions()
        entries = [action.listed for action in ACTIONS.values()]
        entries += [tool.listed(self.link.settings.assumed_credits) for tool in tools]
        return [entry for entry in entries if self._allows(entry["capability"])]

    async def plan(self, capability: str, arguments: dict[str, Any]) -> Plan:
        if _is_tool_call(capability):
            self._require_allowed((await self._catalogue.tool_call(capability, arguments)).capability)
            return Plan(only_reads=False, is_sent_first=False)  # its price meets the prepaid credits in `perform`
        self._require_allowed(capability)
        action = ACTIONS[capability]
        if capability == BUY_CREDITS:
            price = dollars(credits_wanted(arguments))
            if obstacle := self.why_no_tool_works(await self._catalogue.actions()):
                raise PairwardenError(
                    "NOT_CONFIGURED",
                    f"No tool can be called, so credits would be of no use. {obstacle[0]}",
                    next_step=f"Ask the owner to {obstacle[1]}.",
                )
            return Plan(action.only_reads, price, is_sent_first=False)
        action.read(arguments)
        return Plan(action.only_reads)

    def why_no_tool_works(self, tools: list[ToolAction]) -> tuple[str, str] | None:
        """The cause, and what the owner can do."""
        table = f"[connections.{self.link.name}]"
        if tools and not (tools := [tool for tool in tools if tool.name is None or self._allows(tool.capability)]):
            return "The connection's allow list has none of them.", f"add a tool to allow under {table}"
        if self.link.settings.assumed_credits is None and all(tool.credits is None for tool in tools):
            cause = "The catalogue names no price." if tools else "The service lists no tool."
            return cause, f"set assumed_credits under {table}, the most that a call is taken to cost"
        return None

    async def send(self, request: Request, payment: PaymentHeader | None) -> Reply:
        action, arguments = ACTIONS[request.capability], request.arguments
        headers = {"X-PAYMENT": payment.value} if payment else {}  # AgentPMT's choice, even for version 2
        if action.name == BUY_CREDITS:
            return await self._buy_credits(request, payment, headers)
        if action.name == WORKFLOW_LIST:
            await self.link.kept()
            return await self.link.send(
                "GET", api_url(self.link, action.path), headers=headers, download=request.download
            )
        if "instance_id" in action.arguments and arguments.get("instance_id") is None:
            arguments = arguments | {"instance_id": request.call_id}
        message = action.message(arguments)
        reply = await self._session.call(
            message, request.call_id, only_reads=action.only_reads, headers=headers, download=request.download
        )
        if reply.ok and not action.only_reads:
            await self._session.keep_tokens(reply)
        return reply

    def read(self, reply: Reply) -> Any:
        if not reply.ok:
            raise replies.failure(reply)
        return reply if reply.json is None else replies.without_secrets(reply.json)

    async def perform(self, attempt: Attempt, usual_steps: Steps) -> None:
        intent = attempt.purchase.intent
        if _is_tool_call(intent.operation):
            await Invocation(attempt, self._session, self._catalogue, await self._account()).run()
        elif intent.operation == BUY_CREDITS:
            await buy_pack(attempt, self._session, await self._account(), usual_steps)
        else:
            await usual_steps(attempt)

    async def recover(self, attempt: Attempt) -> Outcome | None:
        if attempt.purchase.intent.operation != BUY_CREDITS:
            return None
        return await arrival_of_pack(attempt, self._session, await self._account())

    async def _buy_credits(self, request: Request, payment: PaymentHeader | None, headers: dict[str, str]) -> Reply:
        credits, wallet = credits_wanted(request.arguments), payment.payer if payment else await self._session.wallet()
        body = {"wallet_address": wallet.lower(), "credits": credits, "payment_method": "x402"}
        body["request_id"] = request.call_id
        url = api_url(self.link, ACTIONS[BUY_CREDITS].path)
        reply = await self.link.send(
            "POST", url, headers=headers, body=body, timeout=request.timeout(CALL_SECONDS), download=request.download
        )
        if payment is None and (challenge := x402.challenge_in(reply)):
            self._require_fair_price(credits, challenge)
        return reply

    def _require_fair_price(self, credits: int, challenge: dict[str, Any]) -> None:
        """A lower price is refused too: the credits would be worth more than the ledger had counted."""
        asked = offers.payable(self.link.context, challenge, Quoted())[0].terms.amount
        if asked != dollars(credits):
            figures = {"quoted": amount_text(dollars(credits)), "requested": amount_text(asked)}
            raise PairwardenError(
                "PRICE_CHANGED",
                f"{credits} credits are {figures['quoted']} USD, and the payment terms ask {figures['requested']}. "
                "Nothing was signed.",
                next_step="Do not retry. Ask the owner to check the connection's url and AgentPMT's prices.",
                retry="after_owner",
                details={"changed": "amount", **figures},
            )

    async def _account(self) -> Account:
        return Account.of(self.link.context, api_url(self.link, ""), await self._session.wallet())

    def _allows(self, capability: str) -> bool:
        """`invoke` is judged by the tool that it names."""
        patterns = self.link.settings.allow
        return not patterns or capability == INVOKE or any(fnmatchcase(capability, pattern) for pattern in patterns)

    def _require_allowed(self, capability: str) -> None:
        if not self._allows(capability):
            raise refusal("CAPABILITY_NOT_ALLOWED", details={"allow": list(self.link.settings.allow)})


def _is_tool_call(capability: str) -> bool:
    return capability == INVOKE or capability not in ACTIONS
