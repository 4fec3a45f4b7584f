"""A node for each chain that the wallet pays on. Only the owner's choice puts one in the settings."""

from pairwarden.errors import PairwardenError
from pairwarden.owner.setup.answers import Answers
from pairwarden.owner.setup.draft import Draft
from pairwarden.settings.chains import CHAIN_IDS, chain_id, chain_name
from pairwarden.settings.model import Settings

# Each is the one that the chain's own makers publish.
PUBLIC_NODES = {
    "base": "https://mainnet.base.org",
    "base-sepolia": "https://sepolia.base.org",
    "peaq": "https://quicknode1.peaq.xyz",
    "solana": "https://api.mainnet-beta.solana.com",
}


def paying_chains(settings: Settings) -> list[str]:
    """Base, where most x402 sellers are paid; peaq, with a market; and the chains of the owner's own tokens."""
    numbers = [CHAIN_IDS["base"], *([CHAIN_IDS["peaq"]] if settings.market.url else [])]
    numbers += [number for token in settings.tokens.values() if (number := chain_id(token.chain))]
    return [chain_name(number).removeprefix("eip155:") for number in dict.fromkeys(numbers)]


def chains_without_node(settings: Settings) -> list[str]:
    return [name for name in paying_chains(settings) if settings.chain(chain_id(name) or 0) is None]


def node_flag(chain: str) -> str:
    return f"--node {chain}" if chain in PUBLIC_NODES else f"--node {chain}=URL"


def choose_nodes(draft: Draft, answers: Answers) -> None:
    for given in answers.nodes:
        name, has_url, url = given.partition("=")
        name = name.strip().lower()
        if not has_url and name not in PUBLIC_NODES:
            next_step = f"Write --node CHAIN=URL, or for a public node name one of {', '.join(PUBLIC_NODES)}."
            raise PairwardenError("INVALID_ARGUMENTS", "--node needs a chain and a URL.", next_step=next_step)
        draft.answer(("chains", name, "rpc_url"), url if has_url else PUBLIC_NODES[name], "--node")
    if not (draft.in_person and (missing := chains_without_node(draft.settings))):
        return
    draft.owner.explain(
        "A node is the server through which Pairwarden reads a blockchain: to show your balance, to check whether a "
        "payment went through, and to send money out. Each chain's public node is free, and learns your wallet's "
        "address. You can give your own provider's URL instead."
    )
    for name in missing:
        draft.prompt(
            ("chains", name, "rpc_url"), f"Node for {name}, or 'none'", PUBLIC_NODES.get(name, "none"), skip="none"
        )
