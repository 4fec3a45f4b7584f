"""The owner's channels for notifications: choosing them, and trying them."""

from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any

from pairwarden.errors import PairwardenError
from pairwarden.notifications import Notice, apprise_urls, channels, desktop, outbox
from pairwarden.notifications.channels import DESKTOP, Channel
from pairwarden.runtime import Runtime
from pairwarden.settings.model import Settings
from pairwarden.store.transaction import Store

_TEST = Notice("test", "Pairwarden test", "You will be told here when your agent needs an approval.")


def adding(settings: Settings, given: Sequence[str]) -> dict[str, Any]:
    """The keys of [notifications] that change when these are added. Each is `desktop` or an Apprise URL."""
    wanted = [text.strip() for text in given]
    urls = [text for text in wanted if text.lower() != DESKTOP]
    for url in urls:
        if problem := apprise_urls.problem_with(url) if "://" in url else "That is not a channel.":
            next_step = "Give the word desktop, or an Apprise URL such as ntfys://ntfy.sh/a-long-secret-topic."
            raise PairwardenError("INVALID_ARGUMENTS", problem, next_step=next_step)
    changes: dict[str, Any] = {"desktop": True} if len(urls) < len(wanted) else {}
    return changes | ({"urls": list(dict.fromkeys([*_urls(settings), *urls]))} if urls else {})


def removing(settings: Settings, channel: Channel) -> dict[str, Any]:
    """The tables of config.toml that change."""
    if channel.label == channels.WEBHOOK:
        return {"approvals": {"webhook_url": None}}
    if channel.label == DESKTOP:
        return {"notifications": {"desktop": False}}
    return {"notifications": {"urls": [url for url in _urls(settings) if url != channel.url]}}


async def known_problems(store: Store, settings: Settings) -> list[tuple[Channel, str | None]]:
    """Each channel, with why its messages fail or would fail. Nothing is sent."""
    failures = await store.read(outbox.problems)
    return [(channel, _lacks(channel) or failures.get(key)) for key, channel in channels.channels_of(settings).items()]


async def send_tests(
    runtime: Runtime, chosen: Sequence[Channel], was_seen: Callable[[str], bool]
) -> AsyncIterator[tuple[Channel, str | None]]:
    """Each channel, with what went wrong there. Where only the owner can tell, `was_seen` is given what to allow."""
    for channel in chosen:
        problem = await channels.send(runtime.http, channel, _TEST)
        if problem is None and channel.label == DESKTOP and (advice := desktop.may_be_hidden()):
            problem = None if was_seen(advice) else advice
        yield channel, problem


def new_channels(before: Settings, after: Settings) -> list[Channel]:
    return [channel for key, channel in channels.channels_of(after).items() if key not in channels.channels_of(before)]


def _lacks(channel: Channel) -> str | None:
    if channel.label == DESKTOP:
        return desktop.missing_program()
    return None if channel.label == channels.WEBHOOK else apprise_urls.problem_with(channel.url)


def _urls(settings: Settings) -> list[str]:
    return [url.get_secret_value() for url in settings.notifications.urls]
