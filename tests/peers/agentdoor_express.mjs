// The real AgentDoor middleware for Express, on loopback. The published core package loads only when bundled.
import { randomBytes } from "node:crypto";
import { MemoryStore } from "@agentdoor/core";
import { agentdoor } from "@agentdoor/express";
import express from "express";

const { token_seconds, challenge_seconds } = JSON.parse(process.argv[2]);
const requests = [];
let store, door;
console.log = console.error; // Standard output carries only our URL.

function open() {
  store = new MemoryStore();
  door = agentdoor({
    service: { name: "Express weather" },
    mode: "test",
    scopes: [
      { id: "weather.read", description: "Read the weather" },
      { id: "reports.write", description: "File a weather report" },
    ],
    challengeExpirySeconds: challenge_seconds,
    jwt: { secret: randomBytes(32).toString("hex"), expiresIn: `${token_seconds}s` },
    store,
  });
}

// The middleware itself never refuses a call.
const needs = (scope) => (request, response, next) => {
  if (!request.isAgent) return response.status(401).json({ error: "unauthorized", message: "Not an agent" });
  if (request.agent.scopes.includes(scope)) return next();
  response.status(403).json({ error: "forbidden", message: `Needs ${scope}` });
};

const app = express();
app.post("/operator/forget", (_, response) => {
  open();
  response.json({});
});
app.post("/operator/suspend", async (_, response) => {
  for (const agent of store.getAllAgents()) await store.updateAgent(agent.id, { status: "suspended" });
  response.json({});
});
app.post("/operator/agents", (_, response) => response.json(store.getAllAgents().map((agent) => agent.id)));
app.post("/operator/requests", (_, response) => response.json(requests));

app.use((request, response, next) => {
  requests.push(`${request.method} ${request.path}`);
  door(request, response, next);
});
app.get("/weather", needs("weather.read"), (request, response) =>
  response.json({ city: request.query.city ?? "Berlin", temperature_c: 18, agent_id: request.agent.id }),
);
app.post("/reports", needs("reports.write"), express.json(), (request, response) =>
  response.status(201).json({ report: request.body, agent_id: request.agent.id }),
);

open();
const server = app.listen(0, "127.0.0.1", () => process.stdout.write(`http://127.0.0.1:${server.address().port}\n`));
process.stdin.on("end", () => process.exit()).resume();
