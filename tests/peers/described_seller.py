"""A seller made with FastAPI and the `x402` package, which write its OpenAPI document and its 402s.

`/described` publishes the document, `/bazaar` does not, and `/posts` sells by POST alone and says nothing of prices.
Every route answers with what FastAPI parsed. Payments are accepted unchecked: what is tested here is discovery.
"""

from typing import Annotated, Literal

from fastapi import Body, FastAPI, Form, Query, Request
from loopback import serve
from pydantic import BaseModel, Field
from x402 import x402ResourceServer
from x402.extensions.bazaar import bazaar_resource_server_extension, declare_discovery_extension
from x402.http.middleware.fastapi import payment_middleware
from x402.http.types import PaymentOption, RouteConfig
from x402.mechanisms.evm.exact import ExactEvmServerScheme
from x402.schemas import SettleResponse, SupportedKind, SupportedResponse, VerifyResponse

NETWORK = "eip155:84532"
USDC = "0x036CbD53842c5426634e7929541eC2318f3dCF7e"
settled, ran = [], []


class Facilitator:
    def get_supported(self):
        return SupportedResponse(kinds=[SupportedKind(x402_version=2, scheme="exact", network=NETWORK)])

    async def verify(self, payload, requirements):
        return VerifyResponse(is_valid=True, payer=payload.payload["authorization"]["from"])

    async def settle(self, payload, requirements):
        settled.append(requirements.amount)
        return SettleResponse(success=True, transaction="0x" + f"{len(settled):064x}", network=NETWORK)


def sold(price, description=None, **declared):
    option = PaymentOption(scheme="exact", pay_to="0x" + "42" * 20, price=price, network=NETWORK)
    extensions = declare_discovery_extension(**declared) if declared else None
    return RouteConfig(accepts=option, description=description, extensions=extensions)


def answer(route, **parsed):
    ran.append(route)
    return parsed


class Section(BaseModel):
    heading: str = Field(max_length=40)
    sections: list["Section"] = []


class Outline(BaseModel):
    title: str
    style: Literal["brief", "full"] = "brief"
    first: Section | None = None


def in_dollars(**price):
    return {"x-payment-info": {"price": {"currency": "USD", **price}, "protocols": [{"x402": {}}]}}


def in_base_units(amount):
    return {"x-payment-info": {"offers": [{"intent": "charge", "method": "evm", "amount": amount, "currency": USDC}]}}


described = FastAPI()
bazaar = FastAPI(openapi_url=None)
posts = FastAPI()


@described.get("/forecast", openapi_extra=in_dollars(mode="fixed", amount="0.02"))
def forecast(city: str, days: Annotated[int, Query(ge=1, le=7)] = 1, units: Literal["c", "f"] | None = None):
    """The weather in a city for the coming days."""
    return answer("forecast", city=city, days=days, units=units)


@described.get("/stations/{name}/tides", openapi_extra=in_base_units("5000"))
def tides(name: str, zone: Annotated[str, Query(pattern="^[A-Z]{3}$")] = "UTC"):
    """High and low water at a harbour."""
    return answer("tides", name=name, zone=zone)


@described.post("/essays", openapi_extra=in_dollars(mode="dynamic", min="0.1", max="0.5"))
def write_essay(outline: Outline, lang: str = "en"):
    return answer("essays", lang=lang, **outline.model_dump(exclude_unset=True))


@described.post("/sum", openapi_extra=in_base_units(None))
def add_up(numbers: Annotated[list[int], Body()]):
    return answer("sum", total=sum(numbers))


@described.post("/postcards", openapi_extra=in_dollars(mode="fixed", amount="0.3"))
@bazaar.post("/postcards")
@posts.post("/postcards")
def send_postcard(to: Annotated[str, Form()], copies: Annotated[int, Form()] = 1):
    return answer("postcards", to=to, copies=copies)


@described.get("/hours")
def opening_hours():
    return answer("hours", open="always")


@described.post("/reset")
def reset_account():
    return answer("reset")


@bazaar.get("/quotes/{symbol}")
def quote(symbol: str, currency: str = "usd"):
    return answer("quotes", symbol=symbol, currency=currency)


@bazaar.post("/count")
async def count_words(request: Request):
    return answer("count", words=len((await request.body()).split()), type=request.headers["content-type"])


@bazaar.post("/essays")
def essay(outline: Outline):
    return answer("essays", title=outline.title)


PAID = {
    "GET /described/forecast": sold("$0.02"),
    "GET /described/stations/:name/tides": sold("$0.005"),
    "POST /described/essays": sold("$0.2"),
    "POST /described/sum": sold("$0.01"),
    "POST /described/postcards": sold("$0.3"),
    "POST /posts/postcards": sold("$0.3"),
    "GET /unpriced/forecast": sold("$0.02"),
    "GET /bazaar/quotes/:symbol": sold(
        "$0.004",
        "The last traded price of a share",
        input={"currency": "eur"},
        input_schema={"properties": {"currency": {"type": "string", "enum": ["usd", "eur"]}}},
        path_params_schema={"properties": {"symbol": {"type": "string", "maxLength": 5}}},
    ),
    "POST /bazaar/postcards": sold(
        "$0.3",
        input={"to": "Ada"},
        input_schema={"properties": {"to": {"type": "string"}, "copies": {"type": "integer"}}, "required": ["to"]},
        body_type="form-data",
    ),
    "POST /bazaar/count": sold("$0.001", input_schema={"type": "string"}, body_type="text"),
    # Out of date: the route no longer needs an author.
    "POST /bazaar/essays": sold(
        "$0.2", input_schema=Outline.model_json_schema() | {"required": ["title", "author"]}, body_type="json"
    ),
}

unpriced = FastAPI()  # as the package's own example leaves it: the document knows nothing of payment
unpriced.get("/hours")(opening_hours)
unpriced.get("/forecast")(forecast)

seller = x402ResourceServer(Facilitator())
seller.register(NETWORK, ExactEvmServerScheme())
seller.register_extension(bazaar_resource_server_extension)

app = FastAPI(openapi_url=None)
app.middleware("http")(payment_middleware(PAID, seller))
for name, part in {"described": described, "bazaar": bazaar, "posts": posts, "unpriced": unpriced}.items():
    app.mount(f"/{name}", part)


@app.post("/operator/books")
def books():
    """What was settled and what ran since the last time of asking."""
    since = {"settled": settled.copy(), "ran": ran.copy()}
    settled.clear()
    ran.clear()
    return since


if __name__ == "__main__":
    serve(app)
