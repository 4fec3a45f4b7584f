"""The pages about money: the wallet, the limits and the statement."""

from pairwarden.console.money.limits import LimitPages
from pairwarden.console.money.statement import StatementPages
from pairwarden.console.money.wallet import WalletPages

MONEY_PAGES = (WalletPages, LimitPages, StatementPages)
