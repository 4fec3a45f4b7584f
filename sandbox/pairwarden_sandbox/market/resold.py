"""Made-up sellers that are listed as untidily as the real market's: through resellers, at prices that are guesses."""

import hashlib
from decimal import Decimal

from pairwarden_sandbox.market.call import Call
from pairwarden_sandbox.market.service import Operation, ProviderError, Service, field
from pairwarden_sandbox.store import Json

_TYPE = "machine.commerce"
_RESULTS_INCLUDED = 10
_DOLLARS_PER_MILLION_TOKENS = 6


def _search(_call: Call, _machine: str, given: Json) -> Json:
    slug = "-".join(given["query"].lower().split())[:60]
    count = int(given.get("numResults", 2))
    found = {"results": [f"https://pages.example/{slug}/{rank}" for rank in range(1, count + 1)]}
    # The seller has added `context` since its contract was written.
    return found | ({"context": f"{count} pages about {given['query']}."} if given.get("context") else {})


def _search_price(given: Json) -> Decimal:
    count = given.get("numResults")
    further = max(int(count) - _RESULTS_INCLUDED, 0) if isinstance(count, int | float) else 0
    return Decimal("0.007") + further * Decimal("0.001")


def _add_up(_call: Call, _machine: str, given: Json) -> Json:
    terms = [int(term) for term in given["sum"].split("+")]
    steps = [sum(terms[: count + 1]) for count in range(len(terms))]
    return {"answer": steps[-1], **({"steps": steps} if given.get("format") == "full" else {})}


def _tokens(given: Json) -> int:
    limit = given.get("maxTokens")
    return len(str(given.get("prompt", "")).split()) + (int(limit) if isinstance(limit, int | float) else 500)


def _scrape(_call: Call, _machine: str, given: Json) -> Json:
    if not isinstance(given.get("url"), str):
        raise ProviderError("PROVIDER_REJECTED_INPUT", "url is required. The field link was renamed.")
    return {"markdown": f"# {given['url'].rstrip('/').rpartition('/')[2]}"}


def _blob_id(content: str) -> str:
    return hashlib.sha256(content.encode()).hexdigest()[:32]


def _store_blob(call: Call, _machine: str, given: Json) -> Json:
    blob_id = _blob_id(given["content"])
    call.world.store.put("market/blob", blob_id, {"content": given["content"]})
    return _blob_address(call, blob_id)


def _read_blob(call: Call, _machine: str, given: Json) -> Json:
    if (blob := call.world.store.get("market/blob", given["blobId"])) is None:
        raise ProviderError("BLOB_NOT_FOUND", "No blob has that id.")
    return _blob_address(call, given["blobId"]) | blob


def _blob_address(call: Call, blob_id: str) -> Json:
    aggregator = call.provider_urls.get("aggregatorUrl", "https://aggregator.walrus.example")
    return {"blobId": blob_id, "url": f"{aggregator}/v1/blobs/{blob_id}"}


def _one_text_in(name: str, summary: str, key: str, example: str) -> tuple[Operation]:
    """An operation whose answer is a digest of its one field."""

    def run(_call: Call, _machine: str, given: Json) -> Json:
        return {key: given[key], "answer": _blob_id(given[key])[:8]}

    return (Operation(name, summary, [field(key, "string", f"The {key}.")], {"answer": "string"}, {key: example}, run),)


def _resold(service_id: str, name: str, description: str, operations: tuple[Operation, ...]) -> Service:
    provider_key, company, *_ = service_id.split(":")
    return Service(service_id, name, description, _TYPE, f"{provider_key}.{company}", provider_key, operations, rank=1)


_SEARCH = Operation(
    "search",
    "Search the web.",
    [
        field("query", "string", "What to look for."),
        field("type", "string", "How to match.", required=False, enum=["auto", "keyword"], default="auto"),
        field("numResults", "number", "From 1 to 100.", required=False, minimum=1, maximum=100, integer=True),
        field(
            "contents",
            "object",
            "What to fetch from each page.",
            required=False,
            fields=[field("maxCharacters", "number", "Per page.", required=False, minimum=1, maximum=10_000)],
        ),
    ],
    {"results": "array"},
    {"query": "loading bays in Berlin"},
    _search,
    notes=("Each result after the tenth costs extra.", "A payment is charged even if the input is rejected."),
)
_QUERY = Operation(
    "query",
    "Add whole numbers.",
    [
        field("sum", "string", "Whole numbers joined by +.", pattern=r"^[0-9]{1,9}(\+[0-9]{1,9}){0,99}$"),
        field("format", "string", "full also shows the steps.", required=False, enum=["short", "full"]),
    ],
    {"answer": "number"},
    {"sum": "19+23", "format": "full"},
    _add_up,
)
_CHAT = Operation(
    "chat",
    "Continue a text.",
    [
        field("model", "string", "The only model on sale.", fixedValue="quill-2"),
        field("prompt", "string", "The text."),
        field("maxTokens", "number", "From 1 to 8000.", required=False, minimum=1, maximum=8000, default=500),
    ],
    {"text": "string", "tokens": "number"},
    {"model": "quill-2", "prompt": "Name a depot"},
    lambda _call, _machine, given: {"text": " ".join(reversed(given["prompt"].split())), "tokens": _tokens(given)},
)
_SCRAPE = Operation(
    "scrape",
    "A page as Markdown.",
    [],
    {"markdown": "string"},
    {"link": "https://pages.example/depots"},
    _scrape,
    listed_inputs=[field("link", "string", "The page's address.")],
)
_BLOBS = (
    Operation(
        "store-blob",
        "Store a text.",
        [field("content", "string", "The text.")],
        {"blobId": "string", "url": "string"},
        {"content": "12 deliveries"},
        _store_blob,
    ),
    Operation(
        "read-blob",
        "Read a stored text.",
        [field("blobId", "string", "From store-blob.")],
        {"content": "string", "url": "string"},
        {"blobId": _blob_id("12 deliveries")},
        _read_blob,
        by_order=False,
        by_read=True,
    ),
)

RESOLD = (
    _resold("agentic-market:lookfar:search:92c9d0a2", "Web search", "Finds web pages by meaning.", (_SEARCH,)).but(
        price="0.001", mode="provider-defined", rate="per_request", asks=_search_price, networks=("base", "solana")
    ),
    _resold("agentic-market:numerist:query:5b1e77f0", "Calculator", "Answers arithmetic questions.", (_QUERY,)).but(
        price="0.01",
        asks=lambda given: Decimal("0.02" if given.get("format") == "full" else "0.01"),
        networks=("solana", "base"),
    ),
    _resold("agentic-market:quillmind:chat:0c41d9be", "Language model", "Writes text, priced by token.", (_CHAT,)).but(
        price=str(_DOLLARS_PER_MILLION_TOKENS),
        mode="provider-defined",
        rate="per_1m_tokens",
        asks=lambda given: Decimal(_tokens(given) * _DOLLARS_PER_MILLION_TOKENS).scaleb(-6),
    ),
    _resold("agentic-market:pagepull:scrape:7d20aa13", "Page scraper", "Turns a web page into text.", (_SCRAPE,)).but(
        price="0.01"
    ),
    _resold(
        "agentic-market:postmark-it:verify:e3f19b64",
        "Address check",
        "Checks that a postal address exists.",
        _one_text_in("verify", "Check an address.", "address", "1 Depot Road"),
    ).but(price="0.01", token_as_contract=True),
    _resold(
        "agentic-market:glyphread:read:a90c55d1",
        "Label reader",
        "Reads the text on a photographed parcel label.",
        _one_text_in("read-label", "Read a label.", "photo", "https://photos.example/1.png"),
    ).but(price="0.01", says_not_required=True),
    _resold(
        "pay-sh:tabularium:query:41be02c7",
        "SQL warehouse",
        "Runs SQL over public data sets, paid for on Solana.",
        _one_text_in("run-query", "Run a query.", "sql", "SELECT 1"),
    ).but(price="0.001", mode="provider-defined", asks=lambda _: Decimal("0.002"), networks=("solana",)),
    _resold(
        "pay-sh:polyglot:translate:b7706e58",
        "Translation",
        "Translates text, paid for on Solana. No price is listed.",
        _one_text_in("translate", "Translate into English.", "text", "Guten Tag"),
    ).but(price="0.02", quote_required=True, networks=("solana",)),
    _resold(
        "skyframe:imagery:external",
        "Satellite imagery",
        "A fresh picture of a site, paid for outside the market.",
        _one_text_in("capture", "Order a picture.", "site", "Depot 1"),
    ).but(price="1.50", rails=("external",)),
    _resold(
        "oraclade:feeds:handoff",
        "Custom data feeds",
        "A data feed made to order. The price is agreed on the partner's site.",
        _one_text_in("request-feed", "Ask for a feed.", "topic", "diesel prices"),
    ).but(
        rails=("external",),
        quote_required=True,
        handoff={"label": "Open Oraclade", "url": "https://oraclade.example/feeds", "notes": ["Ask for a price."]},
    ),
    _resold(
        "wayfinder:directions:local",
        "Driving directions",
        "Turn-by-turn directions, from a provider that the owner sets up first.",
        _one_text_in("get-directions", "Directions to a place.", "destination", "Depot 2"),
    ).but(needs_setup=True),
    _resold("walrus:blobs:native", "Walrus blobs", "Stores and reads blobs with your own account.", _BLOBS).but(
        service_type="storage.object", credential="publisherToken"
    ),
)
