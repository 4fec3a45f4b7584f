"""The offer to pay on Solana too."""

from pairwarden.owner.setup.draft import Draft
from pairwarden.owner.setup.nodes import PUBLIC_NODES
from pairwarden.settings.nodes import SOLANA, has_solana_extra, require_solana_extra

_RPC_URL = ("chains", SOLANA, "rpc_url")


def offer_solana(draft: Draft) -> None:
    if _RPC_URL in draft.changes:
        require_solana_extra()
    if not draft.in_person or draft.settings.solana is not None:
        return
    if not has_solana_extra():
        draft.owner.explain(
            "To pay the sellers that are paid on Solana, install pairwarden[solana] and run init again."
        )
        return
    draft.owner.explain("Some sellers are paid only on Solana. Paying them takes a second wallet, with its own money.")
    if draft.owner.agrees("Pay on Solana too?", default=False):
        draft.prompt(_RPC_URL, "Node for solana, or 'none'", PUBLIC_NODES[SOLANA], skip="none")
