"""The real AgentDoor adapter for FastAPI, on loopback."""

import json
import sys

from agentdoor_fastapi import AgentDoor, AgentDoorConfig
from fastapi import Depends, FastAPI
from loopback import serve

SCOPES = [
    {"name": "weather.read", "description": "Read the weather"},
    {"name": "reports.write", "description": "File a weather report"},
]
options = json.loads(sys.argv[1])
app = FastAPI()
door = AgentDoor(
    app,
    config=AgentDoorConfig("FastAPI weather", SCOPES, token_ttl_seconds=options["token_seconds"]),
)
reader = Depends(door.agent_required(["weather.read"]))
writer = Depends(door.agent_required(["reports.write"]))
requests = []


@app.middleware("http")
async def record(request, call_next):
    if not request.url.path.startswith("/operator/"):
        requests.append(f"{request.method} {request.url.path}")
    return await call_next(request)


@app.get("/weather")
async def weather(city: str = "Berlin", agent=reader):
    return {"city": city, "temperature_c": 18, "agent_id": agent.agent_id}


@app.post("/reports", status_code=201)
async def report(body: dict, agent=writer):
    return {"report": body, "agent_id": agent.agent_id}


# The store has no public way to list or drop anything.
@app.post("/operator/forget")
async def forget():
    door.store.__init__()


@app.post("/operator/expire-tokens")
async def expire_tokens():
    door.store._tokens.clear()


@app.post("/operator/agents")
async def agents():
    return list(door.store._agents)


@app.post("/operator/requests")
async def seen():
    return requests


if __name__ == "__main__":
    serve(app)
