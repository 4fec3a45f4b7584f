"""What the owner is told about what follows a change of key."""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from pairwarden.agent import Agent


class Advice(NamedTuple):
    text: str
    command: str | None = None


async def consequences(agent: "Agent", purpose: str, old_id: str) -> list[Advice]:
    from pairwarden.market.pairing import pairing_records
    from pairwarden.purchases import records

    context = agent.context
    unfinished = len(await context.store.read(lambda tx: records.unfinished(tx, context.name)))
    told = [Advice(f"This retires the {purpose} key {old_id}. It is kept.")]
    if purpose in ("wallet", "solana"):
        stays = "Its money and AgentPMT credits are" if purpose == "wallet" else "Its money is"
        command = f"pairwarden wallet withdraw all --from {old_id} --to ADDRESS"
        told.append(Advice(f"{stays} not moved. To take the money out", command))
        risk = "One that is signed is paid from the old wallet. The market may refuse the others."
    elif purpose == "agent":
        pairings = await context.store.read(lambda tx: pairing_records.load_all(tx, context.name))
        told.append(Advice("The agent must call pair again, for each machine."))
        if live := [pairing.machine_id for pairing in pairings if not pairing.is_gone]:
            stays = f"The old key stays paired with {', '.join(live[:10])}. To end that, first run"
            told.append(Advice(stays, "pairwarden pairings revoke"))
        risk = "The market may not let a new pairing finish them."
    else:
        told.append(Advice("The service knows only the old key, so the connection must be registered again."))
        risk = "Those of this connection may not finish."
    if unfinished:
        told.append(Advice(f"Unfinished purchases: {unfinished}. {risk} It is best to let them end first."))
    return told
