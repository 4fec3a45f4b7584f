"""What the owner typed, checked before any node is asked. A transfer to a wrong address cannot be undone."""

import re
from dataclasses import dataclass
from decimal import Decimal

from eth_utils.address import is_checksum_address, to_checksum_address

from pairwarden.errors import PairwardenError
from pairwarden.settings.chains import chain_id, is_solana
from pairwarden.settings.limit_values import EVM_ADDRESS, SOLANA_ADDRESS
from pairwarden.settings.values import read_dollars, tidy
from pairwarden.wallet.withdrawals.records import Withdrawal

_TOKEN_IN_AMOUNT = re.compile(r"USD[CT]$", re.IGNORECASE)
_FIRST_USABLE_ADDRESS = 0x10000  # below it are the zero address, 0xdEaD and the chain's built-in contracts


@dataclass(frozen=True)
class Request:
    amount: Decimal | None  # None for all of it
    payee: str
    chain: str | None = None
    token: str | None = None
    payer: str | None = None  # None for the key in use

    @staticmethod
    def read(
        amount: str, payee: str, chain: str | None = None, token: str | None = None, payer: str | None = None
    ) -> "Request":
        named = _TOKEN_IN_AMOUNT.search(tidy(amount))
        if named and token and named[0].upper() != token.upper():
            raise refusal("The amount names one token, and the option another.", "Name the token once.")
        return Request(
            amount=_amount(amount),
            payee=_address(payee, "The address to send to"),
            chain=tidy(chain or "") or None,
            token=tidy(token or (named[0] if named else "")) or None,
            payer=_address(payer, "The address to send from") if payer else None,
        )

    def could_mean(self, earlier: Withdrawal) -> bool:
        """Nothing that it names may differ, and "all" means only an earlier "all"."""
        is_as_much = earlier.asked_for_all is not False if self.amount is None else self.amount == earlier.amount
        return (
            earlier.payee == self.payee
            and is_as_much
            and self.payer in (None, earlier.payer)
            and (self.token or earlier.currency).lower() == earlier.currency.lower()
            and (self.chain is None or _is_on(self.chain, earlier))
        )


def refusal(message: str, next_step: str) -> PairwardenError:
    return PairwardenError("INVALID_ARGUMENTS", f"{message} Nothing was sent.", next_step=next_step)


def _is_on(chain: str, earlier: Withdrawal) -> bool:
    if is_solana(earlier.chain):
        return is_solana(chain)
    return chain.lower() == earlier.chain.lower() or (earlier.payment.account or "").startswith(f"{chain_id(chain)}:")


def _amount(text: str) -> Decimal | None:
    if tidy(text).lower() == "all":
        return None
    advice = 'Give an amount above 0, such as "2.50", or "all".'
    if tidy(text).startswith(("-", "\u2212")):
        raise refusal("The amount is negative.", advice)
    try:
        amount = read_dollars(text)
    except ValueError as error:
        raise refusal(f"The amount {error}.", advice) from None
    if not amount:
        raise refusal("The amount is 0.", advice)
    return amount


def _address(text: str, what: str) -> str:
    """A wrong one is not quoted back, since it may be a private key."""
    text, advice = tidy(text), "Copy it again from the wallet that it belongs to."
    if SOLANA_ADDRESS.fullmatch(text):
        return text
    if not EVM_ADDRESS.fullmatch(text):
        raise refusal(f"{what} is neither 0x with 40 hex digits nor a Solana address.", advice)
    digits = text[2:]
    if digits not in (digits.lower(), digits.upper()) and not is_checksum_address(text):
        raise refusal(f"{what} has a typo: its capital letters do not match its checksum.", advice)
    if int(digits, 16) < _FIRST_USABLE_ADDRESS:
        raise refusal(f"{what} belongs to nobody, so money sent there is lost.", advice)
    return str(to_checksum_address(text))
