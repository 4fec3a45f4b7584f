"""What the owner is told about custody, and about what follows a change of key."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pairwarden.agent import Agent

CUSTODY = {
    "keychain": "under the OS keychain",
    "passphrase": "under a passphrase",
    "file": "under a key file beside them (no OS keychain or passphrase)",
}


async def consequences(agent: "Agent", purpose: str, old_id: str) -> list[str]:
    from pairwarden.market import pairing_records
    from pairwarden.purchases import records

    context = agent.context
    unfinished = len(await context.store.read(lambda tx: records.unfinished(tx, context.name)))
    lines = [f"The {purpose} key {old_id} will be retired, and kept."]
    if purpose == "wallet":
        lines.append("Money and AgentPMT credits stay with it: nothing is moved.")
        lines.append(f"To reach them: `pairwarden keys export {old_id} FILE`")
        if unfinished:
            lines.append(f"Unfinished purchases: {unfinished}. One that is signed is paid from the old wallet.")
            lines.append("The others may be refused, since the market knows the old payer. Let them end first.")
    elif purpose == "agent":
        pairings = await context.store.read(lambda tx: pairing_records.load_all(tx, context.name))
        live = [pairing.machine_id for pairing in pairings if pairing.market_status != "revoked"]
        lines.append("The agent must call pair again, for each machine.")
        if live:
            lines.append(f"The old key stays paired at the market with: {', '.join(live[:10])}")
            lines.append("To end that, first run `pairwarden pairings revoke`")
        if unfinished:
            lines.append(f"Unfinished purchases: {unfinished}. An order cannot finish under a new pairing.")
    else:
        lines.append("The service knows only the old key, so the connection must be registered again.")
    return lines
