"""The JSON-RPC error that both play nodes answer with."""


class RpcError(Exception):
    def __init__(self, message: str, code: int = -32000) -> None:
        super().__init__(message)
        self.code = code
