"""What is assumed, and what would stop if it were wrong."""

from dataclasses import dataclass
from typing import Any, Literal

Verdict = Literal["held", "failed", "not checked"]


@dataclass(frozen=True)
class Assumption:
    claim: str
    would_stop: str


ASSUMPTIONS = {
    "own_machines": Assumption(
        "The list of machines shows only yours",
        "`pairwarden init` may offer a stranger's machine, and a stranger may be able to change your pairings.",
    ),
    "page_size": Assumption("A page of 200 is accepted", "Pairing, and find_services: no list can be read."),
    "prices": Assumption(
        "Listings carry prices", "Nothing stops, but find_services needs a search for each price, and is slower."
    ),
    "integration_status": Assumption(
        "Listings have an integration status that lets them be ordered",
        "Ordering those services, until you add their providers to providers_set_up under [market].",
    ),
    "colon_in_id": Assumption(
        "A colon in an id can be sent as %3A", "Describing and ordering a service whose id has one."
    ),
    "pairing_challenge": Assumption("The pairing challenge is a text that we will sign", "Pairing, and so everything."),
    "identity_challenge": Assumption(
        "The machine's identity challenge is a text that we will sign",
        "`pairwarden machines onboard`. peaq's own command line can still register a machine.",
    ),
    "provider": Assumption(
        'The agent provider "mcp" is accepted', "Pairing outside Claude, until you set agent_provider under [market]."
    ),
    "null_limits": Assumption(
        "A policy with null limits is accepted", "Changing a pairing that was made elsewhere with no limit."
    ),
    "max_results": Assumption(
        "A search may ask for 100 results",
        "Pricing a service whose listing has no price. It is then named on ordering.",
    ),
    "rotation": Assumption(
        "After a rotation, the old token is refused with a code that we know",
        "Replacing a refused token unseen, or ending a leaked one with `pairwarden pairings rotate`.",
    ),
    "policy_change": Assumption(
        "After a change of policy, the old token is refused with a code that we know",
        "Noticing within one call that someone has changed the policy at the market.",
    ),
    "echoed_input": Assumption(
        "An order shows its input", "Telling which order is ours when the reply that created it was lost."
    ),
    "second_execute": Assumption(
        "Executing an order again gives the same result", "Getting a paid result whose reply was lost."
    ),
    "usd_admits_usdc": Assumption(
        "A policy in USD admits prices in USDC", 'Every paid order, until you set currency = "USDC" under [market].'
    ),
    "x402_terms": Assumption("The x402 terms are where we look for them", "Every order that is paid by x402."),
    "x402_payee": Assumption("The x402 terms name the payee of the listing", "Those orders, with PRICE_CHANGED."),
    "unpaid_order": Assumption(
        "An unpaid order uses none of the daily limit",
        "Nothing at once, but the market's daily limit runs out before yours does.",
    ),
    "revocation": Assumption(
        "A pairing can be revoked, which ends its token",
        "Ending a pairing at the market. It is stopped here all the same.",
    ),
    "camel_case": Assumption(
        "Replies are in camel case", "Perhaps every request: we read both cases, and send camel case."
    ),
}


@dataclass(frozen=True)
class Result:
    name: str
    verdict: Verdict
    seen: str

    @property
    def assumption(self) -> Assumption:
        return ASSUMPTIONS[self.name]

    def as_dict(self) -> dict[str, Any]:
        return vars(self) | vars(self.assumption)


class Broken(Exception):
    """The assumption does not hold. Its text says what was seen."""


class NotChecked(Exception):
    """Its text says why."""
