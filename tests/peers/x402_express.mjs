// A shop behind @x402/express. The reference facilitator runs in this process, and settles on the node at RPC_URL.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { x402Facilitator } from "@x402/core/facilitator";
import { toFacilitatorEvmSigner } from "@x402/evm";
import { ExactEvmScheme as Settling } from "@x402/evm/exact/facilitator";
import { ExactEvmScheme as Selling } from "@x402/evm/exact/server";
import { paymentMiddleware, x402ResourceServer } from "@x402/express";
import { declarePaymentIdentifierExtension, extractPaymentIdentifier } from "@x402/extensions/payment-identifier";
import express from "express";
import multer from "multer";
import { createWalletClient, defineChain, http, publicActions } from "viem";
import { privateKeyToAccount } from "viem/accounts";

const { RPC_URL, FACILITATOR_KEY, PAY_TO, GOODS, SLOW_SECONDS } = JSON.parse(process.argv[2]);
const network = "eip155:8453";
const nativeCurrency = { name: "Ether", symbol: "ETH", decimals: 18 };
const chain = defineChain({ id: 8453, name: "local", nativeCurrency, rpcUrls: { default: { http: [RPC_URL] } } });
const account = privateKeyToAccount(FACILITATOR_KEY);
const wallet = createWalletClient({ account, chain, transport: http(RPC_URL), pollingInterval: 50 }).extend(publicActions);
const signer = toFacilitatorEvmSigner({ ...wallet, address: account.address });
const facilitator = new x402Facilitator().register(network, new Settling(signer));

const settled = new Set();
const server = new x402ResourceServer({
  verify: (payment, terms) => facilitator.verify(payment, terms),
  settle: (payment, terms) => facilitator.settle(payment, terms),
  getSupported: async () => facilitator.getSupported(),
})
  .register(network, new Selling())
  .onAfterSettle(async ({ paymentPayload }) => void settled.add(extractPaymentIdentifier(paymentPayload)));

const priced = (price, more) => ({ accepts: { scheme: "exact", network, payTo: PAY_TO, price, maxTimeoutSeconds: 300 }, ...more });
const routes = {
  "GET /json": priced("$0.01"),
  "GET /image": priced("$0.02"),
  "GET /large": priced("$0.03"),
  "GET /redirect": priced("$0.04"),
  "POST /job": priced("$0.05"),
  "GET /slow": priced("$0.06"),
  "GET /lost": priced("$0.07", { extensions: { "payment-identifier": declarePaymentIdentifierExtension(true) } }),
  "GET /cjk": priced("$0.08", { extensions: { notes: { info: { text: "気".repeat(2400) } } } }),
  "POST /scan": priced("$0.01"),
  "PUT /blob": priced("$0.01"),
  "POST /v1/*": priced("$0.01"),
  "GET /wordy": priced("$0.01", { extensions: { notes: { info: { text: "x".repeat(20000) } } } }),
};

const runs = {};
let polls = 0;
const app = express();
const send = (response, name) => response.type(name).send(readFileSync(`${GOODS}/${name}`));
const sell = (name) => (request, response) => send(response, name);

app.get("/runs", (_, response) => response.json(runs));
app.use("/lost", (request, response, next) => {
  const header = request.get("payment-signature");
  if (!header) return next();
  if (settled.has(extractPaymentIdentifier(JSON.parse(Buffer.from(header, "base64"))))) return send(response, "answer.json");
  response.end = () => request.socket.destroy(); // once it has settled
  next();
});
app.use(paymentMiddleware(routes, server));
app.use((request, _, next) => ((runs[request.path] = (runs[request.path] ?? 0) + 1), next()));
app.get(["/json", "/lost", "/cjk"], sell("answer.json"));
app.get("/image", sell("picture.png"));
app.get(["/large", "/files/7"], sell("report.pdf"));
app.get("/redirect", (_, response) => response.redirect(303, "/files/7"));
app.post("/job", (_, response) => response.status(202).location("/jobs/1").end());
app.get("/jobs/1", (_, response) => (++polls < 2 ? response.status(202).end() : send(response, "answer.json")));
const sha256 = (content) => createHash("sha256").update(content).digest("hex");
app.post("/scan", multer().single("doc"), ({ file }, response) =>
  response.json({ sha256: sha256(file.buffer), name: file.originalname, type: file.mimetype }),
);
app.put("/blob", express.raw({ type: "*/*", limit: "50mb" }), (request, response) =>
  response.json({ sha256: sha256(request.body), type: request.get("content-type") }),
);
app.post("/v1/places\\:searchText", sell("answer.json"));
app.get("/slow", async (_, response) => (await sleep(SLOW_SECONDS * 1000), send(response, "answer.json")));

const listener = app.listen(0, "127.0.0.1", () => console.log(`http://127.0.0.1:${listener.address().port}`));
process.stdin.on("end", () => process.exit()).resume();
