"""The connections that come with `serve --sandbox`. Each `path` follows the sandbox's origin."""

# The Host of agents-chain only ever lends its thumbprint to tokens, so no private half is kept.
HOST_JWK = {"kty": "OKP", "crv": "Ed25519", "x": "eOWIsQpMsGMJKEaZ8ni3HC7jwDJwj8_bdCSy4ReqSbU"}
HOST_THUMBPRINT = "b5W63eHL8qbsV2nYGOOfjrL8KMyZUBS3JxoSFzhM8t8"

CONNECTIONS: dict[str, dict[str, object]] = {
    "weather": {
        "protocol": "agentdoor",
        "path": "/agentdoor",
        "scopes": ["weather.read", "reports.write"],
        "allow": ["GET /weather", "POST /reports", "GET /forecast"],
    },
    "weather-py": {
        "protocol": "agentdoor",
        "path": "/agentdoor-py",
        "scopes": ["weather.read", "reports.write"],
        "allow": ["GET /weather", "POST /reports"],
    },
    "billing": {"protocol": "agents-chain", "path": "/agents-chain", "enrol_path": "/operator/agents"},
    "bank": {
        "protocol": "agent-auth",
        "path": "/agent-auth",
        "mode": "autonomous",
        "capabilities": ["get_balance", "transfer"],
    },
    "agentpmt": {"protocol": "agentpmt", "path": "/agentpmt"},
    "shop": {
        "protocol": "x402",
        "path": "/x402",
        "allow": ["GET /hours", "GET /weather", "POST /translate", "GET /report", "GET /v1/weather"],
    },
    "studio": {
        "protocol": "x402",
        "path": "/studio",
        "allow": [
            *(f"GET /{name}" for name in ("image", "report", "dataset", "prices", "rate", "almanac", "slow")),
            *(f"POST /{name}" for name in ("exports", "notes", "almanac", "renders", "videos", "slow", "tickets")),
            *("POST /transcripts", "PUT /uploads", "GET /appraisals", "POST /appraisals"),
            "* /echo/**",
        ],
    },
}
