"""Uploads on real sockets, to a seller that hangs up on what it has not asked for."""

import pytest

from pairwarden_sandbox.services.paywall import PAYEE
from pairwarden_sandbox.x402 import Facilitator, encode_header
from tests.support.calls import Buyer
from tests.support.connections import serving
from tests.support.loopback import QuietHandler, served
from tests.support.rig import Home

SIZE = 30_000_000


class Impatient(QuietHandler):
    def do_GET(self):
        self.send_error(404)

    def do_PUT(self):
        is_paid = "payment-signature" in self.headers
        body = b"%d" % len(self.rfile.read(int(self.headers["content-length"])) if is_paid else b"")
        self.send_response(413 if self.path == "/small" else 200 if is_paid else 402)
        self.send_header(
            "payment-required", encode_header({"x402Version": 2, "accepts": [Facilitator.offer(1, PAYEE)]})
        )
        self.send_header("content-length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@pytest.mark.slow
async def test_an_answer_that_comes_before_the_upload_has_ended_is_heard(tmp_path):
    (shared := tmp_path / "shared").mkdir()
    (shared / "video").write_bytes(bytes(SIZE))
    home = Home(tmp_path / "home", "none", control=None)
    with served(Impatient) as url:
        seller = {"protocol": "x402", "url": url, "allow": ["PUT /*"]}
        home.configure(keys={"seal": "file"}, files={"share": str(shared)}, connections={"it": seller})
        async with serving(home) as model:
            buyer, file = Buyer(model, "it"), {"$file": "video"}
            assert (await buyer.ok("PUT /any", file))["result"] == SIZE
            assert "too large" in (await buyer.refused("SERVICE_REFUSED", "PUT /small", file))["message"]
