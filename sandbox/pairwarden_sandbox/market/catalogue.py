"""The services on sale."""

from dataclasses import replace

from pairwarden_sandbox.market import devices, providers
from pairwarden_sandbox.market.call import Refusal
from pairwarden_sandbox.market.resold import RESOLD
from pairwarden_sandbox.market.service import Service
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World

_SERVICES = (
    Service(
        "svc_price_feed",
        "Spot price feed",
        "The latest dollar price of a crypto asset.",
        "oracle.price-feed",
        "oracle.spot-price",
        "tickstream",
        (providers.GET_PRICE,),
        price="0.01",
        capabilities=("spot",),
    ),
    Service(
        "svc_price_feed_pro",
        "Aggregated price feed",
        "The median dollar price across twelve exchanges.",
        "oracle.price-feed",
        "oracle.median-price",
        "meridian",
        (providers.GET_PRICE,),
        price="0.10",
        capabilities=("spot", "aggregated"),
    ),
    Service(
        "svc_compute_cpu",
        "CPU batch job",
        "Runs a container on 8 cores for up to an hour.",
        "compute.marketplace",
        "compute.cpu",
        "gridworks",
        (providers.RUN_JOB,),
        price="1.20",
        capabilities=("cpu",),
        region="eu",
    ),
    Service(
        "svc_compute_gpu",
        "GPU batch job",
        "Runs a container on one GPU for up to an hour.",
        "compute.marketplace",
        "compute.gpu",
        "tensor-yard",
        (providers.RUN_JOB,),
        price="4.00",
        capabilities=("cpu", "gpu"),
    ),
    Service(
        "svc_compute_cluster",
        "GPU cluster job",
        "Runs a container on four GPUs for up to an hour.",
        "compute.marketplace",
        "compute.cluster",
        "tensor-yard",
        (providers.RUN_JOB,),
        price="12.00",
        capabilities=("cpu", "gpu", "multi-gpu"),
        region="us",
    ),
    Service(
        "svc_geocode",
        "Reverse geocoding",
        "Names the city nearest to a position, free of charge.",
        "data.location",
        "location.geocode",
        "open-places",
        (providers.REVERSE_GEOCODE,),
        capabilities=("geocoding",),
    ),
    Service(
        "svc_rtk",
        "RTK corrections",
        "Centimetre positioning. The price is named when you go to pay.",
        "data.location",
        "location.rtk",
        "basestar",
        (providers.GET_CORRECTIONS,),
        price="0.25",
        quote_required=True,
        capabilities=("rtk", "gnss"),
    ),
    Service(
        "svc_map_tiles",
        "Street-level map tiles",
        "Fresh map tiles from dash cameras, paid for on Solana.",
        "data.location",
        "location.map-tiles",
        "roadsight",
        (providers.GET_TILE,),
        price="0.75",
        rails=("wallet",),
        chain="solana",
        capabilities=("maps",),
    ),
    Service(
        "svc_storage",
        "Archive storage",
        "Keeps an object for a year, paid for by token transfer.",
        "storage.object",
        "storage.archive",
        "coldvault",
        (providers.PUT_OBJECT,),
        price="0.50",
        rails=("wallet", "wdk-usdt-transfer"),
        capabilities=("archive",),
    ),
    Service(
        "svc_walrus",
        "Walrus blob storage",
        "Stores a blob through your own Walrus publisher account.",
        "storage.object",
        "storage.walrus",
        "walrus",
        (providers.PUT_OBJECT,),
        credential="publisherToken",
        capabilities=("blob",),
    ),
    Service(
        "svc_personhood",
        "Proof of personhood",
        "Checks that a parcel's recipient is a person.",
        "identity.proof-of-person",
        "identity.personhood",
        "humanity-check",
        (providers.VERIFY_PERSON,),
        price="0.05",
    ),
    Service(
        "svc_partner_console",
        "Wireless network partner console",
        "Joining the network is done by a person, on the partner's site.",
        "network.partner-console",
        "network.partner-console",
        "meshlink",
        (providers.REQUEST_ACCESS,),
        handoff={
            "label": "Open the Meshlink console",
            "url": "https://console.meshlink.example/apply",
            "notes": ["The machine's owner signs in and accepts the terms."],
        },
    ),
    Service(
        "svc_door",
        "Depot doors and sensors",
        "Reads the depot's devices and opens its doors.",
        "device.control",
        "device.onem2m",
        "onem2m",
        devices.OPERATIONS,
        capabilities=("smart-door", "environmental-sensor"),
    ),
    Service(
        "svc_charging",
        "Charging dock",
        "Reserves a dock. The money waits in escrow until you confirm.",
        "machine.commerce",
        "commerce.charging",
        "voltyard",
        (providers.RESERVE_CHARGE,),
        price="2.50",
        rails=("escrow", "onchain-escrow"),
        capabilities=("charging",),
    ),
    Service(
        "svc_parking",
        "Loading bay",
        "Books a kerbside loading bay, paid for by card.",
        "machine.commerce",
        "commerce.parking",
        "kerbside",
        (providers.BOOK_BAY,),
        price="3.00",
        currency="USD",
        rails=("vault-stripe",),
        capabilities=("parking",),
    ),
)
BUILT_IN = {service.id: service for service in (*_SERVICES, *RESOLD, *devices.PRIVATE)}


def all_services(world: World) -> list[Service]:
    edited = {edit["fields"]["id"]: edited_service(edit) for edit in world.store.all("market/service")}
    return list((BUILT_IN | edited).values())


def find_service(world: World, service_id: str) -> Service:
    if edit := world.store.get("market/service", service_id):
        return edited_service(edit)
    if service_id not in BUILT_IN:
        raise Refusal("NOT_FOUND", f"No such service: {service_id}.")
    return BUILT_IN[service_id]


def edited_service(edit: Json) -> Service:
    """A test's service: a built-in one with some fields changed."""
    return replace(BUILT_IN[edit["like"]], **edit["fields"])
