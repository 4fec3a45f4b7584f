"""What can be set. Holding a `Settings` means that every value in it was checked."""

from pydantic import Field, field_validator

from pairwarden.settings.approvals import Approvals, Console, Notifications
from pairwarden.settings.chains import CHAIN_IDS, chain_id
from pairwarden.settings.connections import Connection
from pairwarden.settings.files import Files
from pairwarden.settings.fleet import Database, HttpService
from pairwarden.settings.keys import Keys
from pairwarden.settings.limits import Limits
from pairwarden.settings.market import Market
from pairwarden.settings.nodes import SOLANA, Chain, Token
from pairwarden.settings.results import Results
from pairwarden.settings.table import Name, Table
from pairwarden.settings.tools import Tools


class Settings(Table):
    market: Market = Field(
        default_factory=Market, description="The peaq market, and the machines that the agent buys for."
    )
    limits: Limits = Field(
        default_factory=Limits, description="What each agent may spend. With nothing set, only free things work."
    )
    approvals: Approvals = Field(
        default_factory=Approvals, description="What needs the owner's approval, and how the owner is asked."
    )
    console: Console = Field(
        default_factory=Console, description="The owner's web console, when it is reached from another device."
    )
    notifications: Notifications = Field(
        default_factory=Notifications, description="Where the owner is told of waiting approvals and low funds."
    )
    tools: Tools = Field(default_factory=Tools, description="How the tools are shown to an MCP host.")
    results: Results = Field(
        default_factory=Results, description="How much of what sellers send is kept, and for how long."
    )
    files: Files = Field(default_factory=Files, description="Which of your files an agent may upload.")
    chains: dict[Name, Chain] = Field(
        default_factory=dict, description="A node for one chain, to read balances, trace payments and send transfers."
    )
    tokens: dict[Name, Token] = Field(
        default_factory=dict, description="A further token that counts as one US dollar. NAME is its symbol."
    )
    connections: dict[Name, Connection] = Field(
        default_factory=dict, description="A service outside the market that the agent may call."
    )
    keys: Keys = Field(
        default_factory=Keys,
        description="How the keys are protected, and keys of your own. A path must be absolute or start with ~.",
    )
    database: Database = Field(default_factory=Database, description="Where the records are.")
    http: HttpService = Field(default_factory=HttpService, description="For `pairwarden serve --http`.")

    @field_validator("chains")
    @classmethod
    def _chains_have_ids(cls, chains: dict[str, Chain]) -> dict[str, Chain]:
        for name, chain in chains.items():
            if _is_solana(name, chain):
                continue
            if chain.chain_id is None and chain_id(name) is None:
                raise ValueError(f"has {name!r}; give it a chain_id, or use one of {', '.join([*CHAIN_IDS, SOLANA])}")
            if "max_daily_rent" in chain.model_fields_set:
                raise ValueError(f"has max_daily_rent under {name!r}; only [chains.{SOLANA}] has that key")
        return chains

    def chain(self, number: int) -> Chain | None:
        found = (chain for name, chain in self.chains.items() if (chain.chain_id or chain_id(name)) == number)
        return next(found, None)

    @property
    def has_no_market(self) -> bool:
        """On purpose: the owner has said so, or has set up connections alone."""
        return self.market.is_off or (self.market.url is None and bool(self.connections))

    @property
    def evm_chains(self) -> dict[str, Chain]:
        return {name: chain for name, chain in self.chains.items() if not _is_solana(name, chain)}

    @property
    def solana(self) -> Chain | None:
        """None while Solana is off. The node itself says whether it serves mainnet or devnet."""
        chain = self.chains.get(SOLANA)
        return chain if chain and _is_solana(SOLANA, chain) else None


def _is_solana(name: str, chain: Chain) -> bool:
    return name == SOLANA and chain.chain_id is None  # with a chain id, any name is an EVM chain's
