"""A play Solana: real programs on a real SVM, behind an imitated node. Importing this loads no Solana library."""

from pairwarden_sandbox.solana.names import PAYEE, is_installed, is_payment
from pairwarden_sandbox.solana.network import SettlementFailed
from pairwarden_sandbox.solana.play import PlaySolana

__all__ = ["PAYEE", "PlaySolana", "SettlementFailed", "is_installed", "is_payment"]
