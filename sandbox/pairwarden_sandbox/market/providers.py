"""What the play providers do. The figures are made up, but each follows from the input."""

import hashlib
import json
import math

from pairwarden_sandbox.clock import iso
from pairwarden_sandbox.market.call import Call
from pairwarden_sandbox.market.service import Operation, ProviderError, field
from pairwarden_sandbox.store import Json

_DOLLAR_PRICES = {"PEAQ": 0.12, "BTC": 97_000, "ETH": 3_400, "SOL": 190, "DOT": 7.1, "USDC": 1, "EUR": 1.08}
_CITIES = {
    "Berlin": (52.52, 13.405),
    "Lisbon": (38.722, -9.139),
    "Nairobi": (-1.286, 36.817),
    "New York": (40.713, -74.006),
    "San Francisco": (37.775, -122.419),
    "Singapore": (1.352, 103.82),
    "Sydney": (-33.869, 151.209),
    "Tokyo": (35.676, 139.65),
}
_POSITION = [
    field("lat", "number", "Latitude, from -90 to 90.", minimum=-90, maximum=90),
    field("lon", "number", "Longitude, from -180 to 180.", minimum=-180, maximum=180),
]
_IN_BERLIN = {"lat": 52.52, "lon": 13.405}


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _price(call: Call, _machine: str, given: Json) -> Json:
    asset = given["symbol"].upper().removesuffix("/USD").removesuffix("-USD")
    if asset not in _DOLLAR_PRICES:
        raise ProviderError("UNKNOWN_SYMBOL", f"No feed for that symbol. Known: {', '.join(_DOLLAR_PRICES)}.")
    return {"symbol": f"{asset}/USD", "price": str(_DOLLAR_PRICES[asset]), "observedAt": call.timestamp}


def _nearest_city(_call: Call, _machine: str, given: Json) -> Json:
    def kilometres(city: str) -> float:
        lat, lon, to_lat, to_lon = map(math.radians, (given["lat"], given["lon"], *_CITIES[city]))
        cosine = math.sin(lat) * math.sin(to_lat) + math.cos(lat) * math.cos(to_lat) * math.cos(lon - to_lon)
        return 6371 * math.acos(max(-1, min(1, cosine)))

    city = min(_CITIES, key=kilometres)
    return {"city": city, "distanceKm": round(kilometres(city), 1)}


def _corrections(call: Call, machine: str, given: Json) -> Json:
    nearest = _nearest_city(call, machine, given)
    return {
        "mountPoint": nearest["city"].upper().replace(" ", "_") + "_RTCM3",
        "accuracyCm": round(1 + nearest["distanceKm"] / 10, 1),
        "validUntil": iso(call.now + 3600),
    }


def _map_tile(_call: Call, _machine: str, given: Json) -> Json:
    zoom, lat = 16, math.radians(max(-85, min(85, given["lat"])))
    x, y = (given["lon"] + 180) / 360 % 1, (1 - math.asinh(math.tan(lat)) / math.pi) / 2
    return {"tile": f"{zoom}/{int(x * 2**zoom)}/{int(y * 2**zoom)}"}


def _job(call: Call, _machine: str, given: Json) -> Json:
    return {"jobId": call.world.new_id("job"), "image": given["image"], "outputSha256": _digest(given)}


def _store_object(_call: Call, _machine: str, given: Json) -> Json:
    content = given["content"].encode()
    return {"key": given["key"], "sha256": hashlib.sha256(content).hexdigest(), "bytes": len(content)}


def _verify_person(_call: Call, _machine: str, given: Json) -> Json:
    return {"verified": given["proof"].startswith("person:"), "nullifier": "0x" + _digest(given["proof"])}


def _charge(call: Call, _machine: str, given: Json) -> Json:
    return {"reservationId": call.world.new_id("res"), "readyAt": iso(call.now + given["kwh"] / 11 * 3600)}


def _park(call: Call, _machine: str, given: Json) -> Json:
    return {"bay": f"B{int(_digest(given)[:2], 16)}", "until": iso(call.now + given["minutes"] * 60)}


def _needs_a_person(_call: Call, _machine: str, _given: Json) -> Json:
    raise ProviderError("HANDOFF_REQUIRED", "Only a person can do this, on the partner's site.")


GET_PRICE = Operation(
    "get-price",
    "The latest dollar price of an asset.",
    [field("symbol", "string", "An asset such as PEAQ, BTC or ETH/USD.")],
    {"symbol": "string", "price": "string", "observedAt": "string"},
    {"symbol": "PEAQ"},
    _price,
)
REVERSE_GEOCODE = Operation(
    "reverse-geocode",
    "The city nearest to a position.",
    _POSITION,
    {"city": "string", "distanceKm": "number"},
    _IN_BERLIN,
    _nearest_city,
    by_read=True,
)
GET_CORRECTIONS = Operation(
    "get-corrections",
    "An hour of RTK corrections from the nearest base station.",
    _POSITION,
    {"mountPoint": "string", "accuracyCm": "number", "validUntil": "string"},
    _IN_BERLIN,
    _corrections,
)
GET_TILE = Operation("get-tile", "The map tile of a position.", _POSITION, {"tile": "string"}, _IN_BERLIN, _map_tile)
RUN_JOB = Operation(
    "run-job",
    "Run a container to its end.",
    [
        field("image", "string", "The container image."),
        field("args", "array", "Its arguments.", required=False),
        field("env", "object", "Its environment variables.", required=False),
    ],
    {"jobId": "string", "image": "string", "outputSha256": "string"},
    {"image": "route-planner:2"},
    _job,
)
PUT_OBJECT = Operation(
    "put-object",
    "Store a text under a key.",
    [field("key", "string", "The object's name."), field("content", "string", "The text to store.")],
    {"key": "string", "sha256": "string", "bytes": "number"},
    {"key": "logs/today.txt", "content": "12 deliveries"},
    _store_object,
)
VERIFY_PERSON = Operation(
    "verify-proof",
    "Check a proof that someone is a person.",
    [field("proof", "string", "The proof. Play proofs that pass start with 'person:'.")],
    {"verified": "boolean", "nullifier": "string"},
    {"proof": "person:recipient-17"},
    _verify_person,
)
RESERVE_CHARGE = Operation(
    "reserve-charge",
    "Reserve a charging dock.",
    [field("kwh", "number", "Energy wanted, from 1 to 20 kWh.", minimum=1, maximum=20)],
    {"reservationId": "string", "readyAt": "string"},
    {"kwh": 5},
    _charge,
)
BOOK_BAY = Operation(
    "book-bay",
    "Book a loading bay.",
    [field("minutes", "number", "Whole minutes, from 5 to 120.", minimum=5, maximum=120, integer=True)],
    {"bay": "string", "until": "string"},
    {"minutes": 30},
    _park,
)
REQUEST_ACCESS = Operation("request-access", "Apply to join the network.", [], {}, {}, _needs_a_person)
