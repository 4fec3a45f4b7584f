"""Tells a firewall's answer from that of the service behind it. Its page may come with any status, even 202."""

import re

from pairwarden.errors import NeverSent
from pairwarden.http.reply import Reply

# The header by which each says that it stopped the request, and the values that mean so.
_MARKS = (
    ("Cloudflare", "cf-mitigated", ("challenge",)),
    ("Vercel", "x-vercel-mitigated", ("challenge", "deny")),
    ("AWS WAF", "x-amzn-waf-action", ("challenge", "captcha")),
)
_CLOUDFLARE_BLOCK = re.compile(rb'\Aerror code: 10\d\d\b|id="cf-error-details"')  # a block has no such header
_RECEIPTS = ("payment-response", "x-payment-response")


def refuse_if_stopped(reply: Reply) -> None:
    if firewall := _firewall_of(reply):
        raise NeverSent(
            "UPSTREAM_UNAVAILABLE",
            f"{reply.service} is behind a firewall ({firewall}), which stopped the request before it arrived.",
            next_step="Ask the owner to have the service's operator let API clients through that firewall, or to use "
            "another service. Pairwarden cannot pass a check for browsers, though some blocks end by themselves.",
            retry="after_owner",
            details={"cause": "firewall", "firewall": firewall, "http_status": reply.status},
        )


def _firewall_of(reply: Reply) -> str | None:
    if _is_the_services_own(reply):
        return None
    for name, header, actions in _MARKS:
        action = reply.headers.get(header, "").strip().lower()
        if action in actions and (action, reply.status) != ("deny", 429):  # that is a plain rate limit
            return name
    is_cloudflares = reply.status == 403 and reply.headers.get("server", "").lower() == "cloudflare"
    return "Cloudflare" if is_cloudflares and _CLOUDFLARE_BLOCK.search(reply.body) else None


def _is_the_services_own(reply: Reply) -> bool:
    """A seller that fetches pages may pass another site's headers on, with goods that are paid for."""
    is_page = reply.overflow is None and (not reply.body or "html" in reply.headers.get("content-type", "html").lower())
    return any(name in reply.headers for name in _RECEIPTS) or (reply.ok and not is_page)
