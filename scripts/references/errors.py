"""Every error code that has advice of ours."""

from collections.abc import Iterator

from pairwarden.connections.protocols.agentdoor.codes import SIGN_IN_CODES
from pairwarden.connections.registry import PROTOCOLS
from pairwarden.connections.replies import COMMON_CODES
from pairwarden.errors import OWN_CODES
from pairwarden.market.refusals import MARKET_CODES
from scripts.references.markdown import table


def codes() -> Iterator[str]:
    groups = {
        "Pairwarden's own": OWN_CODES,
        "The peaq market": {code: advice for code, advice in MARKET_CODES.items() if code not in OWN_CODES},
        "Every connection": COMMON_CODES,
        **{f"Connections over `{name}`": adapter.codes for name, adapter in sorted(PROTOCOLS.items())},
        "Signing in over `agentdoor`": SIGN_IN_CODES,
    }
    for title, group in groups.items():
        if rows := [(f"`{code}`", said.meaning, f"`{said.retry}`", said.next_step) for code, said in group.items()]:
            yield f"## {title}"
            yield table(("Code", "Meaning", "Retry", "Next step"), rows)
