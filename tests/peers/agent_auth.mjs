// The real Agent Auth plugin for better-auth, on loopback, with one human who approves and denies.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { agentAuth } from "@better-auth/agent-auth";
import { betterAuth } from "better-auth";
import { memoryAdapter } from "better-auth/adapters/memory";
import { toNodeHandler } from "better-auth/node";

const { session_seconds, dynamic_hosts } = JSON.parse(process.argv[2]);
const server = createServer().listen(0, "127.0.0.1");
await once(server, "listening");
const origin = `http://127.0.0.1:${server.address().port}`;

const tables = "user session account verification agentHost agent agentCapabilityGrant approvalRequest";
const rows = Object.fromEntries(tables.split(" ").map((name) => [name, []]));
const capability = (name, description, properties, more) => ({
  name,
  description,
  input: { type: "object", properties, ...more },
});

const auth = betterAuth({
  baseURL: origin,
  secret: randomBytes(32).toString("hex"),
  database: memoryAdapter(rows),
  telemetry: { enabled: false },
  logger: { disabled: true },
  emailAndPassword: { enabled: true },
  plugins: [
    agentAuth({
      providerName: "better-auth bank",
      capabilities: [
        capability("get_balance", "Read the balance of an account", { account: { type: "string" } }),
        capability(
          "transfer",
          "Move play money",
          { amount: { type: "number" }, currency: { type: "string", enum: ["USD", "EUR"] } },
          { required: ["amount"] },
        ),
        capability("close_account", "Close an account", { account: { type: "string" } }),
      ],
      defaultHostCapabilities: ["get_balance", "transfer"],
      allowDynamicHostRegistration: dynamic_hosts,
      agentSessionTTL: session_seconds,
      resolveAutonomousUser: ({ hostId }) => ({ id: hostId, name: "Autonomous", email: "agent@example.com" }),
      onExecute: ({ capability, arguments: given }) => ({ capability, arguments: given ?? {} }),
    }),
  ],
});

const post = (path, body, cookie = "") =>
  auth.handler(
    new Request(`${origin}/api/auth${path}`, {
      method: "POST",
      headers: { "content-type": "application/json", origin, cookie },
      body: JSON.stringify(body),
    }),
  );

let cookie;
async function decide(action, user_code) {
  const human = { name: "Owner", email: "owner@example.com", password: randomBytes(16).toString("hex") };
  cookie ??= (await post("/sign-up/email", human)).headers.get("set-cookie").split(";")[0];
  const agent_id = rows.agent.findLast((agent) => agent.status === "pending")?.id;
  const reply = await post("/agent/approve-capability", { agent_id, action, user_code }, cookie);
  if (!reply.ok) throw new Error(await reply.text());
}

// No human owns an autonomous agent, so revoking is done where a database administrator would do it.
const mark = (list, status) => list.forEach((row) => (row.status = status));
const requests = [];
const operator = {
  approve: ({ user_code }) => decide("approve", user_code),
  deny: ({ user_code }) => decide("deny", user_code),
  revoke: () => mark(rows.agent, "revoked"),
  "revoke-hosts": () => mark(rows.agentHost, "revoked"),
  "revoke-grant": ({ capability }) => mark(rows.agentCapabilityGrant.filter((row) => row.capability === capability), "revoked"),
  forget: () => tables.split(" ").slice(4).forEach((name) => rows[name].splice(0)),
  agents: () => rows.agent.map((agent) => agent.id),
  requests: () => requests,
};

const handle = toNodeHandler(auth);
server.on("request", async (request, response) => {
  const path = request.url.split("?")[0];
  if (path.startsWith("/operator/")) {
    try {
      response.end(JSON.stringify((await operator[path.split("/")[2]](await json(request))) ?? null));
    } catch (error) {
      response.writeHead(500).end(String(error));
    }
    return;
  }
  requests.push(`${request.method} ${path}`);
  if (path === "/.well-known/agent-configuration") request.url = "/api/auth/agent-configuration";
  await handle(request, response);
});

process.stdout.write(`${origin}\n`);
process.stdin.on("end", () => process.exit()).resume();
