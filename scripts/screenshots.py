"""Fills a sandbox through real tool calls, and photographs every page of the console.

    python -m scripts.screenshots [FOLDER]

It writes the README's picture, docs/images/console.png. Given a folder, it also writes every page there: light, dark
and at phone width, empty and full. The pages of links are among them, with a virtual authenticator for the passkey.
"""

import socket
import sys
import tempfile
from pathlib import Path

import anyio

from pairwarden.cli.sandbox import sandbox_settings
from pairwarden.console.address import LOOPBACK, Address, local_origin
from pairwarden.console.server import serve_behind_proxy, serve_console, serve_links
from pairwarden.http.network import Network
from pairwarden.owner import passkeys
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from tests.support.browser import DESKTOP, PHONE, chromium, page_with_authenticator, signed_in_page
from tests.support.owner import asks_approval
from tests.support.rig import Rig
from tests.support.second_agent import second_agent

README_PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "console.png"
LOOKS = {"light": ("light", DESKTOP), "dark": ("dark", DESKTOP), "phone": ("light", PHONE)}
PAGES = ["", "orders", "wallet", "limits", "statement", "pairings", "audit", "audit/verify"]

# Hours to wait, then what to buy.
A_DAY = [
    (0, "svc_rtk"),
    (2, "svc_compute_cpu"),
    (1, "svc_price_feed_pro"),
    (3, "svc_storage"),
    (1, "svc_rtk"),
    (4, "svc_compute_cpu"),
    (0, "svc_storage"),
    (1, "svc_personhood"),
    (3, "svc_rtk"),
    (1, "svc_storage"),
    (2, "svc_compute_cpu"),
    (1, "svc_geocode"),
    (1, "svc_rtk"),
]


class SandboxRig(Rig):
    def runtime(self):
        settings = sandbox_settings(self.url)
        installation = Installation(self.home, self.environ, sandbox_defaults=settings)
        return Runtime(installation, transport=Network({"127.0.0.1": self.sandbox.app}), clock=self.clock)


class Camera:
    def __init__(self, browser, new_link, folder):
        self.browser = browser
        self.new_link = new_link
        self.folder = folder

    async def sign_in(self):
        self.page = await signed_in_page(self.browser, self.new_link())
        self.home = self.page.url

    async def press(self, button):
        await self.page.get_by_role("button", name=button).click()
        await self.page.wait_for_url(self.home)

    async def take(self, name, path):
        await self.page.goto(self.home + path)
        await self.shoot(self.page, name)

    async def shoot(self, page, name):
        if self.folder is None:
            return
        for look, (scheme, viewport) in LOOKS.items():
            await page.emulate_media(color_scheme=scheme)
            await page.set_viewport_size(viewport)
            await page.screenshot(path=self.folder / f"{name}-{look}.png", full_page=True)

    async def take_all(self, prefix):
        for path in PAGES:
            await self.take(f"{prefix}-{path.rpartition('/')[2] or 'overview'}", path)

    async def take_links(self, runtime, approval_id):
        listener = socket.create_server((LOOPBACK, 0))
        origin, page = local_origin(listener.getsockname()[1]), await page_with_authenticator(self.browser)
        runtime.in_background(lambda: serve_links(runtime, listener))
        await page.goto(f"{self.home.rsplit('/', 2)[0]}/approve/{approval_id}")
        await self.shoot(page, "link-not-signed-in")
        await page.goto(self.new_link())
        await self.shoot(page, "sign-in")
        with socket.create_server((LOOPBACK, 0)) as free:
            proxied = Address(port := free.getsockname()[1], local_origin(port))
        ready = anyio.Event()
        runtime.in_background(lambda: serve_behind_proxy(runtime, LOOPBACK, proxied, ready.set))
        await ready.wait()
        await page.goto(proxied.public_url)
        await self.shoot(page, "sign-in-with-passkey")
        _, token = await runtime.store.write(lambda tx: passkeys.invite(tx, "Ana", "localhost", is_owner=False))
        for name, path, button, outcome in (
            ("enrol", f"/enrol/{token}", "Create a passkey", "Your passkey is ready"),
            ("link", f"/approve/{approval_id}", "Approve", "Tell the agent"),
        ):
            await page.goto(origin + path)
            await self.shoot(page, name)
            await page.get_by_role("button", name=button).click()
            await page.get_by_text(outcome).wait_for()
            await self.shoot(page, f"{name}-done")

    async def take_for_readme(self):
        await self.page.emulate_media(color_scheme="light")
        await self.page.set_viewport_size({"width": 1100, "height": 846})
        await self.page.goto(self.home)
        await self.page.screenshot(path=README_PICTURE)


async def tour(rig, runtime, model, camera):
    await camera.sign_in()
    await camera.take_all("empty")
    await model.ok("pair")
    for hours, service_id in A_DAY:
        rig.pass_time(hours * 3600)
        delivered = await model.buy(service_id)
    approval_id = await asks_approval(model, **await model.order("svc_compute_gpu"))
    await camera.sign_in()  # the day has outlasted the session
    await camera.take_for_readme()

    rig.control.set_service("svc_charging", price="1.50")
    by_hand = await model.refused("PAYMENT_ACTION_REQUIRED", "place_order", **await model.order("svc_charging"))
    await model.refused("ORDER_FAILED", "place_order", **await model.order("svc_price_feed", input={"symbol": "?"}))
    await model.ok("update_pairing", per_transaction_limit="4")
    await model.refused("APPROVAL_REQUIRED", "update_pairing", per_transaction_limit="5")
    await camera.take_all("full")
    await camera.take("order", f"orders/{delivered['order_id']}")
    await camera.take("order-to-pay", f"orders/{by_hand['details']['purchase_id']}")
    await camera.take("pay-from-wallet", f"orders/{by_hand['details']['purchase_id']}/pay")
    await camera.take("not-found", "orders/none")
    await camera.press("Freeze spending")
    await camera.take("frozen", "?by=day")
    await camera.take("unfreeze", "unfreeze")
    await camera.press("Unfreeze")
    await camera.take_links(runtime, approval_id)

    rig.configure(limits={"overall_daily": "40"})
    async with second_agent(rig, "courier-7", per_transaction="5", daily="8", approval_above="2") as courier:
        await courier.buy("svc_compute_cpu")
        await courier.refused("APPROVAL_REQUIRED", "place_order", **await courier.order("svc_compute_gpu"))
    await camera.take_all("fleet")
    rig.configure(limits={"daily": "1,000"})
    await camera.take("broken-settings", "")


async def main(folder):
    with tempfile.TemporaryDirectory() as scratch:
        rig = SandboxRig(Path(scratch) / "home")
        rig.configure(limits={"daily": "15", "approval_above": "2"})
        send, receive = anyio.create_memory_object_stream(1)
        async with rig.serve() as model, rig.runtime() as runtime, chromium() as browser:
            runtime.in_background(lambda: serve_console(runtime, 0, send.send_nowait))
            await tour(rig, runtime, model, Camera(browser, await receive.receive(), folder))
        rig.sandbox.close()


if __name__ == "__main__":
    anyio.run(main, Path(sys.argv[1]) if len(sys.argv) > 1 else None)
