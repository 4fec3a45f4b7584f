"""The tools on sale. Each action gives a canned output."""

from dataclasses import dataclass

from pairwarden_sandbox.services.constraints import is_number
from pairwarden_sandbox.store import Json


@dataclass(frozen=True)
class Action:
    name: str
    description: str
    credits: int
    required: dict[str, str]
    output: Json
    x402: bool = False

    @property
    def slug(self) -> str:
        return self.name.replace("_", "-")

    @property
    def schema(self) -> Json:
        properties = {name: {"type": kind} for name, kind in self.required.items()}
        return {"type": "object", "properties": properties, "required": list(self.required)}

    def off_schema(self, parameters: Json) -> list[str]:
        return [
            f"{name} must be a {kind}"
            for name, kind in self.required.items()
            if not (is_number(parameters.get(name)) if kind == "number" else type(parameters.get(name)) is str)
        ]


@dataclass(frozen=True)
class Tool:
    product_id: str
    name: str
    description: str
    actions: tuple[Action, ...]
    available: bool = True

    @property
    def slug(self) -> str:
        return self.name.lower().replace(" ", "-")


_POINT = {"lat": "number", "lon": "number"}
TOOLS = (
    Tool(
        "68a000000000000000000001",
        "World Clock",
        "The UTC offset of a city",
        (Action("offset", "Look up one city", 0, {"city": "string"}, {"utc_offset": "+01:00"}),),
    ),
    Tool(
        "68a000000000000000000002",
        "Geocoder",
        "Addresses to coordinates, and back",
        (
            Action("geocode", "Find an address", 5, {"address": "string"}, {"lat": 52.52, "lon": 13.405}, True),
            Action("reverse_geocode", "Name a point", 5, _POINT, {"address": "Alexanderplatz, Berlin"}, True),
        ),
    ),
    Tool(
        "68a000000000000000000003",
        "Translator",
        "Translate text into German",
        (Action("translate", "Translate one text", 25, {"text": "string"}, {"translation": "Guten Tag"}),),
    ),
    Tool(
        "68a000000000000000000004",
        "Route Planner",
        "Delivery routes for a vehicle fleet",
        (Action("plan", "Plan a day from a depot", 100, {"depot": "string"}, {"stops": 14, "km": 86}),),
    ),
    Tool(
        "68a000000000000000000005",
        "Satellite Imagery",
        "A fresh picture of any point on land",
        (Action("capture", "Task a satellite", 400, _POINT, {"scene": "S2-33UUU", "cloud_cover": 0.12}),),
    ),
    Tool(
        "68a000000000000000000006",
        "Fax Gateway",
        "Send a fax",
        (Action("send", "Send one page", 10, {"number": "string"}, {}),),
        available=False,
    ),
)
