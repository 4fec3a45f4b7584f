"""Which market, and which of its machines the agent buys for."""

from pairwarden.errors import PairwardenError
from pairwarden.market import wire
from pairwarden.market.client import item, route
from pairwarden.owner.setup.answers import Answers
from pairwarden.owner.setup.draft import Draft
from pairwarden.owner.setup.onboarding import offer_onboarding
from pairwarden.runtime import Runtime
from pairwarden.settings.market import NO_MARKET
from pairwarden.settings.values import read_names
from pairwarden.text import quoted

PEAQ_MARKET = "https://orchestration.peaq.xyz"
MAX_LISTED_MACHINES = 20

_URL, _MACHINES, _API_KEY = ("market", "url"), ("market", "machines"), ("market", "api_key")
_URL_VARIABLE = "PEAQOS_ORCHESTRATION_URL"


def choose_market(draft: Draft, answers: Answers) -> None:
    if answers.url is not None:
        draft.answer(_URL, answers.url, "--url")
    elif draft.ask and _URL_VARIABLE not in draft.values:
        draft.owner.explain(
            "peaq's Machine Markets sell data, computing and other services to machines. A machine is the robot, "
            "device or program that is registered there, and that your agent buys for. To buy only from other "
            "sellers, answer 'none'."
        )
        draft.prompt(_URL, "Market URL, or 'none'", _market_so_far(draft))
    if answers.machines:
        draft.answer(_MACHINES, ",".join(answers.machines), "--machine")
    if draft.settings.market.url is None:
        return None
    while True:
        try:
            found = draft.run(_find_machines)
            break
        except PairwardenError as error:
            if error.code not in ("AUTH_REQUIRED", "AUTH_INVALID"):
                return _go_on_without_market(draft, error)
            if not draft.ask:
                error.next_step = "Set PEAQOS_API_KEY in this shell or in the --env-file, and run the command again."
                raise
            wants = "The market wants an API key, which whoever runs the market gives out."
            draft.owner.say(wants if error.code == "AUTH_REQUIRED" else "The market refused that key.")
            draft.prompt(_API_KEY, "API key (hidden)", hidden=True)
    if not draft.settings.market.machines:
        _pick_machine(draft, found)
    return None


def _market_so_far(draft: Draft) -> str:
    market = draft.settings.market
    return NO_MARKET if market.is_off else market.url or PEAQ_MARKET


async def _find_machines(runtime: Runtime) -> list[wire.Machine]:
    """The machines that are already named, or else the first few that the market lists."""
    client = (await runtime.agent()).market.client
    found = []
    if named := runtime.installation.settings.market.machines:
        for machine_id in named[:MAX_LISTED_MACHINES]:
            try:
                found.append(item(wire.Machine, await client.read(route("machines", machine_id))))
            except PairwardenError as error:
                if error.code == "NOT_FOUND":
                    error.message = f"The market has no machine {machine_id}."
                    error.next_step = "Nothing was saved. Name the right one with --machine."
                raise
        return found
    async for machine in client.pages(wire.Machine, route("machines")):
        if len(found) <= MAX_LISTED_MACHINES and machine.status != "archived":
            found.append(machine)
    return found


def _go_on_without_market(draft: Draft, error: PairwardenError) -> None:
    """A named machine can be checked later, so limits can be changed while the market is down."""
    if error.code != "NOT_FOUND" and draft.settings.market.machines:
        return draft.owner.warn(f"{error.message} The machine was not checked.")
    if not draft.settings.market.machines:
        error.next_step = "Nothing was saved. Check the market's URL, or name the machine with --machine."
    raise error


def _pick_machine(draft: Draft, found: list[wire.Machine]) -> None:
    if not found:
        draft.answer(_MACHINES, offer_onboarding(draft), "The market's id")
        return
    draft.owner.say("The market lists:")
    listed = found[:MAX_LISTED_MACHINES]
    for number, machine in enumerate(listed, 1):
        draft.owner.say(
            f"  {number}. {quoted(machine.id, 80)}  {quoted(machine.display_name, 40)} ({quoted(machine.status, 20)})"
        )
    if len(found) > len(listed):
        draft.owner.say("  ...and more, which you can name by id")
    if draft.in_person:
        draft.owner.say("To register another machine, answer 'new'.")
    if draft.ask:
        choice = draft.owner.ask("Which machine? Give numbers or ids", "1" if len(found) == 1 else None)
    elif len(found) == 1:
        choice = "1"
    else:
        raise PairwardenError("INVALID_ARGUMENTS", "There are several machines.", next_step="Name one with --machine.")
    if choice.strip().lower() == "new":
        draft.answer(_MACHINES, offer_onboarding(draft, asked_for=True), "The market's id")
        return
    by_number = {str(number): machine.id for number, machine in enumerate(listed, 1)}
    chosen = [by_number.get(word, word) for word in read_names(",".join(choice.split()) or "1")]
    draft.answer(_MACHINES, ",".join(chosen), "That answer")
    if not set(chosen) <= set(by_number.values()):
        draft.run(_find_machines)
