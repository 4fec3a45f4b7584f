"""Whether Solana can be used at all, known without a node and without loading the extra."""

from pairwarden.errors import PairwardenError
from pairwarden.settings.model import Settings
from pairwarden.settings.nodes import has_solana_extra


def obstacle(settings: Settings) -> PairwardenError | None:
    """What the owner still has to do before anything can be paid on Solana."""
    to_do = []
    if not has_solana_extra():
        to_do.append("install Pairwarden with its extra, as pairwarden[solana]")
    if settings.solana is None:
        to_do.append("set rpc_url under [chains.solana] in config.toml")
    if not to_do:
        return None
    return PairwardenError(
        "NOT_CONFIGURED",
        "Payments on Solana are not set up.",
        next_step=f"Ask the owner to {' and to '.join(to_do)}, or choose another seller.",
        details={"chain": "solana"},
    )
