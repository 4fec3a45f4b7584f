"""A request that is turned away before it reaches MCP."""

import math

from mcp import types
from starlette.responses import JSONResponse


class Refusal(Exception):
    def __init__(
        self,
        status: int,
        message: str,
        *,
        retry_after: float | None = None,
        challenge: str | None = None,
        code: int = types.INVALID_REQUEST,
        request_id: types.RequestId | None = None,
    ) -> None:
        super().__init__(message)
        self.status = status
        self.request_id = request_id
        self.code = code if status < 500 else types.INTERNAL_ERROR
        self.headers = {"www-authenticate": challenge} if challenge else {}
        if retry_after is not None:
            self.headers["retry-after"] = str(math.ceil(retry_after))

    def response(self) -> JSONResponse:
        """In the shape of a JSON-RPC error, which MCP clients show to their user."""
        error = {"code": self.code, "message": str(self)}
        return JSONResponse({"jsonrpc": "2.0", "id": self.request_id, "error": error}, self.status, self.headers)
