"""The application behind both doors. AgentDoor itself says nothing about it."""

from pairwarden_sandbox.services.service import Call, Reply

SCOPES = {"weather.read": "Read the weather", "reports.write": "File a weather report"}
MAX_SKEW_SECONDS = 300


def current(call: Call, agent_id: str) -> Reply:
    query = dict(call.request.query_params)
    weather = {"city": query.get("city", "Berlin"), "temperature_c": 18, "agent_id": agent_id}
    return Reply(call.deliver("GET /weather", agent_id, query, weather))


def file_report(call: Call, agent_id: str) -> Reply:
    filed = {"report": call.json, "agent_id": agent_id}
    return Reply(call.deliver("POST /reports", agent_id, call.json, filed), 201)
