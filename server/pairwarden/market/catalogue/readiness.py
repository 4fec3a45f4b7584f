"""What the owner's settings already tell about whether a quote can be bought."""

import re
from typing import Any

from pairwarden.budget.money import find_any_token, find_token
from pairwarden.errors import PairwardenError
from pairwarden.market import wire
from pairwarden.payments import methods
from pairwarden.payments.evm.node import no_node
from pairwarden.payments.solana.availability import obstacle as solana_obstacle
from pairwarden.settings.chains import is_solana
from pairwarden.settings.model import Settings
from pairwarden.text import is_identifier, quoted

_NEEDS_SETUP = ("setup-required", "local-config-required", "partner-required")


def provider_credentials(settings: Settings, service_type: str) -> dict[str, Any] | None:
    """What to send with a request about a service. A device takes none."""
    return (service_type != wire.DEVICE_SERVICE_TYPE and settings.market.provider_credentials) or None


def check_provider(settings: Settings, listed: wire.Quote | wire.Service) -> None:
    """A hand-off needs nothing from us: the setting up is what it hands over."""
    status, key, market = listed.integration_status, listed.provider_key or "", settings.market
    if listed.execution_mode == "external-handoff" or key in market.providers_set_up:
        return
    name = key if is_identifier(key) else "PROVIDER"
    details = {"provider_key": quoted(key, 80), "integration_status": quoted(status, 40)}
    mark = f'add "{name}" to providers_set_up under [market] in config.toml'
    if status == "credentials-required" and not any(_alike(key, table) for table in market.provider_credentials):
        raise PairwardenError(
            "NOT_CONFIGURED",
            "This service needs the owner's own credentials for its provider, and none are set.",
            next_step=f"Ask the owner to put them under [market.provider_credentials.{name}] in config.toml, or, if "
            f"the market already has them, to {mark}. Or choose another service.",
            details=details,
        )
    if status in _NEEDS_SETUP:
        raise PairwardenError(
            "NOT_CONFIGURED",
            "The market says that this service's provider must be set up first.",
            next_step=f"Ask the owner to set it up with the market and then to {mark}. Or choose another service.",
            details=details,
        )
    if status == "docs-only":
        message = "The market lists this service for information only, and cannot run it."
        raise PairwardenError("NOT_CONFIGURED", message, next_step="Choose another service.", retry="after_change")


def is_our_transfer(settings: Settings, rail: str, chain: str | None) -> bool:
    return rail in wire.TRANSFER_RAILS and methods.makes_transfers(settings, chain)


def needs_owner(settings: Settings, quote: wire.Quote) -> bool:
    """Whether a person must pay. Raises if the quote cannot be paid at all."""
    options = quote.payment
    if not options.required or options.rail == wire.UNLISTED_RAIL or (quote.is_handoff and quote.price is None):
        return False
    if options.rail != "x402" and not is_our_transfer(settings, options.rail, options.chain):
        return True
    if is_solana(options.chain):
        if obstacle := solana_obstacle(settings):
            raise obstacle
        if options.contract or options.symbol:
            find_any_token(settings, options.chain, options.contract, options.symbol)
        return False
    if options.chain and (options.contract or options.symbol):
        number = find_token(settings, options.chain, options.contract, options.symbol).chain_id
        if options.rail != "x402" and settings.chain(number) is None:
            raise no_node(number)
    return False


def _alike(provider_key: str, table: str) -> bool:
    """The catalogue's `world-id` or `akash-network` is the credentials' `worldId` or `akash`."""
    provider, ours = (re.sub(r"[\W_]", "", name).lower() for name in (provider_key, table))
    return not provider or provider.startswith(ours)
