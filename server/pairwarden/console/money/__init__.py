"""The pages about money: the wallet, the limits and the statement."""

from pairwarden.console.money.limits import LimitPages

MONEY_PAGES = (LimitPages,)
