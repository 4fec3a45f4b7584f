"""A peaq Machine Markets orchestrator."""

from pairwarden_sandbox.market.mounting import mount_market

__all__ = ["mount_market"]
