"""The catalogue's pages. How AgentPMT pages is unpublished, so the usual ways are all followed."""

from dataclasses import dataclass
from typing import Any
from urllib.parse import urljoin

from pairwarden.connections.link import Link
from pairwarden.connections.protocols.agentpmt.entries import product_id_of
from pairwarden.connections.protocols.agentpmt.session import api_url
from pairwarden.connections.replies import COMMON_CODES, objects_in
from pairwarden.errors import PairwardenError
from pairwarden.http import query_text

MAX_PAGES = 100


@dataclass(frozen=True)
class Page:
    url: str
    tools: list[dict[str, Any]]
    paging: dict[str, Any]  # the other fields, with names such as `hasMore` and `has_more` both as `hasmore`
    read_at: float


class NoCatalogue(PairwardenError):
    def __init__(self, link: Link) -> None:
        super().__init__(
            "WRONG_PROTOCOL", f"{link.name} serves no AgentPMT catalogue.", advice=COMMON_CODES["WRONG_PROTOCOL"]
        )


async def read_page(link: Link, url: str) -> Page:
    reply = await link.fetch(url)
    fields = dict(reply.json) if reply.ok and isinstance(reply.json, dict) else {}
    fields |= fields.pop("data") if isinstance(fields.get("data"), dict) else {}
    if not isinstance(tools := fields.pop("tools", None), list):
        raise NoCatalogue(link)
    for nested in objects_in([fields.get(name) for name in ("pagination", "meta", "links")]):
        fields |= nested
    paging = {name.replace("_", "").lower(): value for name, value in fields.items()}
    return Page(url, objects_in(tools), paging, link.context.clock())


async def read_pages(link: Link) -> list[Page]:
    """It ends at a page that brings nothing new, as when the service ignores our paging."""
    pages: list[Page] = []
    seen: set[str] = set()
    url: str | None = api_url(link, "/tools")
    while url is not None and len(pages) < MAX_PAGES:
        page = await read_page(link, url)
        ids = {str(product_id_of(tool)) for tool in page.tools}
        if pages and ids <= seen:
            break
        seen |= ids
        pages.append(page)
        url = _next_url(link, pages)
    return pages


def _next_url(link: Link, pages: list[Page]) -> str | None:
    paging, count = pages[-1].paging, sum(len(page.tools) for page in pages)
    numbers = {name: value for name, value in paging.items() if type(value) is int}
    texts = {name: value for name, value in paging.items() if isinstance(value, str) and value and value.isprintable()}
    more = paging.get("hasmore", paging.get("hasnext", paging.get("hasnextpage")))
    total = numbers.get("total", numbers.get("totalcount", 0))
    query: dict[str, Any]
    if more is False:
        return None
    if "nextcursor" in texts:
        query = {"cursor": texts["nextcursor"]}
    elif "next" in texts:
        return urljoin(pages[-1].url, texts["next"]) if texts["next"][0] == "?" else link.own_url(texts["next"])
    elif not (more or count < total or len(pages) < numbers.get("totalpages", 0) or "nextpage" in numbers):
        return None
    elif by := next((name for name in ("offset", "skip") if name in numbers), None):
        query = {by: count}
    else:
        query = {"page": numbers.get("nextpage", numbers.get("page", len(pages)) + 1)}
    return f"{api_url(link, '/tools')}?{query_text(query)}"
