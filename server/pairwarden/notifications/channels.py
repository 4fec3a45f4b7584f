"""The ways to reach the owner, and one try at each."""

from dataclasses import dataclass, field
from typing import Any

import anyio

from pairwarden.errors import PairwardenError
from pairwarden.http import Http
from pairwarden.notifications.notice import Notice
from pairwarden.redaction import scrub, scrub_json
from pairwarden.settings.model import Settings
from pairwarden.text import fingerprint, without_none

DESKTOP, WEBHOOK = "desktop", "webhook"
SEND_SECONDS = 30.0


@dataclass(frozen=True)
class Channel:
    label: str  # safe to show and to log
    url: str = field(default="", repr=False)


def channels_of(settings: Settings) -> dict[str, Channel]:
    """By the key under which the outbox knows each, which holds nothing of a secret URL."""
    channels = {DESKTOP: Channel(DESKTOP)} if settings.notifications.desktop else {}
    for secret in settings.notifications.urls:
        url = secret.get_secret_value()
        channels[fingerprint(url)[:16]] = Channel(f"{url.partition(':')[0]}://", url)
    if webhook_url := settings.approvals.webhook_url:
        channels[WEBHOOK] = Channel(WEBHOOK, webhook_url)
    return channels


async def send(http: Http, channel: Channel, notice: Notice, link: str | None = None) -> str | None:
    """What went wrong, if anything."""
    from pairwarden.notifications import apprise_urls, desktop

    title, body = scrub(notice.title), scrub(notice.body) + (f"\n{link}" if link else "")
    with anyio.move_on_after(SEND_SECONDS):
        if channel.label == WEBHOOK:
            return await _call_webhook(http, channel.url, notice.webhook_body or {"text": f"{title}. {body}"}, link)
        if channel.label == DESKTOP:
            return await desktop.show(title, body, link)
        return await anyio.to_thread.run_sync(apprise_urls.send, channel.url, title, body, link, abandon_on_cancel=True)
    return f"It did not answer in {SEND_SECONDS:g} seconds."


async def _call_webhook(http: Http, url: str, body: dict[str, Any], link: str | None) -> str | None:
    body = body | without_none({"text": f"{body['text']} {link or ''}".strip(), "approval_url": link})
    try:
        reply = await http.send("The webhook", "POST", url, body=scrub_json(body))
    except PairwardenError as error:
        return error.message
    asked = f", and asked for a pause of {reply.wait:g} seconds" if reply.wait else ""
    return None if reply.ok else f"The webhook answered HTTP {reply.status}{asked}."
