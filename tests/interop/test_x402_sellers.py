"""Buying through MCP from the reference x402 sellers. The chain must equal our ledger, and the bytes the seller's."""

import base64
import hashlib
import json
from decimal import Decimal
from pathlib import Path

import pytest

from tests.support.calls import Buyer, call_of
from tests.support.connections import serving
from tests.support.rig import Home
from tests.support.waiting import together
from tests.support.x402_sellers import GOODS, SELLERS, running_sellers

pytestmark = pytest.mark.slow

ANSWER = json.loads(GOODS["answer.json"])


@pytest.fixture(scope="module")
def sellers(tmp_path_factory):
    with running_sellers(tmp_path_factory.mktemp("goods")) as sellers:
        yield sellers


@pytest.fixture
def home(tmp_path, sellers):
    home = Home(tmp_path / "home", "http://127.0.0.1:9", control=None)
    home.configure(keys={"seal": "file"})
    sellers.connect(home)
    return home


@pytest.fixture
async def model(home, sellers):
    """It starts with one dollar. Whatever a test does, the chain and the ledger agree at its end."""
    async with serving(home) as model:
        wallet = (await model.ok("get_status"))["addresses"]["wallet"]
        sellers.fund(wallet, "1")
        earned = sum(map(sellers.balance, sellers.payees.values()))
        yield model
        limits = await model.limits()
    assert Decimal(limits["spent"]) == 1 - sellers.balance(wallet) > 0 == Decimal(limits["held"])
    assert sum(map(sellers.balance, sellers.payees.values())) - earned == Decimal(limits["spent"])


async def bought(model, seller, capability):
    answer = await Buyer(model, seller).ok(capability)
    while answer["status"] == "pending":
        answer = await model.ok("get_call", call_id=answer["call_id"])
    return answer


def assert_saved(answer, name, media_type):
    file = answer["file"]
    assert Path(file["path"]).read_bytes() == GOODS[name]
    assert (file["media_type"], file["sha256"]) == (media_type, hashlib.sha256(GOODS[name]).hexdigest())


@pytest.mark.parametrize("seller", SELLERS)
@pytest.mark.parametrize(
    ("capability", "price"), [("GET /json", "0.01"), ("POST /job", "0.05"), ("GET /lost", "0.07"), ("GET /cjk", "0.08")]
)
async def test_json_arrives_for_one_payment_however_it_is_handed_over(sellers, model, seller, capability, price):
    answer = await bought(model, seller, capability)

    assert (answer["result"], answer["paid"]["amount"], answer["paid"]["chain"]) == (ANSWER, price, "base")
    assert sellers.runs(seller, capability.split()[1]) == 1


@pytest.mark.parametrize("seller", SELLERS)
async def test_an_image_arrives_as_a_file_and_as_an_image(sellers, model, seller):
    result = await model.client.call_tool("call_capability", call_of(seller, "GET /image"))

    assert_saved(result.structured_content, "picture.png", "image/png")
    assert [base64.b64decode(block.data) for block in result.content if block.type == "image"] == [GOODS["picture.png"]]
    receipt = sellers.anvil.rpc("eth_getTransactionReceipt", result.structured_content["paid"]["transaction"])
    assert receipt["status"] == "0x1"


@pytest.mark.parametrize("seller", SELLERS)
@pytest.mark.parametrize("capability", ["GET /large", "GET /redirect"])
async def test_a_large_file_arrives_whole(model, seller, capability):
    assert_saved(await bought(model, seller, capability), "report.pdf", "application/pdf")


async def test_a_handler_that_takes_over_two_minutes_runs_once_and_delivers(sellers, model):
    answers = await together(*(bought(model, seller, "GET /slow") for seller in SELLERS))

    assert [answer["result"] for answer in answers] == [ANSWER, ANSWER]
    assert [sellers.runs(seller, "/slow") for seller in SELLERS] == [1, 1]


@pytest.mark.parametrize("seller", SELLERS)
async def test_with_no_node_an_empty_wallet_is_named_and_the_same_payment_serves_once_it_is_funded(
    home, sellers, seller
):
    home.config["chains"] = {}
    home.configure()
    async with serving(home) as model:
        shop = Buyer(model, seller)
        error = await shop.refused("INSUFFICIENT_FUNDS", "GET /json")
        sellers.fund(error["details"]["address"], "0.01")

        assert (await shop.ok("GET /json"))["call_id"] == error["details"]["purchase_id"]
        assert (await shop.budget(), sellers.balance(await shop.wallet())) == (("0.01", "0"), 0)


@pytest.mark.parametrize("seller", SELLERS)
async def test_an_upload_arrives_byte_for_byte(home, model, seller, tmp_path):
    (shared := tmp_path / "shared").mkdir()
    (shared / "scan 7.pdf").write_bytes(content := GOODS["report.pdf"] * 4 + b"\r\n--\r\n")
    home.configure(files={"share": str(shared)})
    shop, file = Buyer(model, seller), {"$file": "scan 7.pdf"}
    received = {"sha256": hashlib.sha256(content).hexdigest(), "type": "application/pdf"}

    # FastAPI's own document says that it is a form.
    as_part = await shop.ok("POST /scan", {"doc": file} if seller == "fastapi" else {"$multipart": {"doc": file}})

    assert as_part["result"] == received | {"name": "scan 7.pdf"}
    assert (await shop.ok("PUT /blob", file))["result"] == received


@pytest.mark.parametrize("seller", SELLERS)
async def test_a_path_with_a_colon_reaches_its_handler(model, seller):
    assert (await bought(model, seller, "POST /v1/places:searchText"))["result"] == ANSWER


async def test_a_file_that_keeps_breaking_is_resumed_by_range(sellers, model):
    assert_saved(await bought(model, "fastapi", "POST /export"), "report.pdf", "application/pdf")
    assert sellers.runs("fastapi", "/files/broken") == 4


async def test_the_reference_seller_accepts_our_sign_in_for_a_poll_a_free_route_and_a_lost_result(model):
    answers = [await bought(model, "fastapi", each) for each in ("POST /transcript", "GET /members", "GET /dropped")]

    assert [(answer["result"], answer["paid"]["amount"]) for answer in answers] == [
        (ANSWER, amount) for amount in ("0.09", "0", "0.1")
    ]


@pytest.mark.parametrize("capability", ["GET /harbour", "GET /quay"])
@pytest.mark.parametrize("in_ows", [False, True], ids=["stored", "OWS"])
async def test_and_that_of_our_solana_wallet(home, capability, in_ows, tmp_path):
    if in_ows:
        pytest.importorskip("ows").create_wallet("till", "correct horse", vault_path_opt=str(tmp_path))
        home.configure(keys={"ows_wallet": "till", "ows_passphrase": "correct horse", "ows_vault": str(tmp_path)})
    home.configure(chains={"solana": {"rpc_url": "http://127.0.0.1:9"}})  # a sign-in asks no node
    async with serving(home) as model:
        assert (await bought(model, "fastapi", capability))["result"] == ANSWER


async def test_node_cannot_take_back_its_own_long_terms_and_that_is_named(sellers, home):
    async with serving(home) as model:
        shop = Buyer(model, "express")
        sellers.fund(await shop.wallet(), "1")
        assert "HTTP 431" in (await shop.refused("SERVICE_REFUSED", "GET /wordy"))["message"]
