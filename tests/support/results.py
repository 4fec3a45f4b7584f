"""Results as a model and a host come by them."""

import base64
import gzip
import hashlib
from pathlib import Path


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def bytes_at_path(called):
    """The file's bytes, which must be the ones that the result describes."""
    file = called["file"]
    content = Path(file["path"]).read_bytes()
    assert (file["bytes"], file["sha256"]) == (len(content), sha256(content))
    return content


async def bytes_at_uri(model, uri):
    (content,) = (await model.client.read_resource(uri)).contents
    return base64.b64decode(content.blob)


async def finished(model, called):
    """Follows a pending call to its end."""
    while called.get("status") == "pending":
        called = await model.call("get_call", call_id=called["call_id"])
    return called


def files_on_disk(rig):
    return sorted(path.name for path in (rig.home / "results").glob("*"))


def rewrite_replies(rig, path, rewrite):
    """Passes each successful reply on a path through `rewrite(headers, body)`. Call it before the server starts."""
    app = rig.sandbox.app

    async def rewriting(scope, receive, send):
        start = {}

        async def send_rewritten(message):
            if message["type"] == "http.response.start":
                start.update(message)
                return
            headers = {name.decode(): value.decode() for name, value in start["headers"] if name != b"content-length"}
            body = rewrite(headers, message["body"]) if start["status"] == 200 else message["body"]
            await send(start | {"headers": [(name.encode(), value.encode()) for name, value in headers.items()]})
            await send(message | {"body": body})

        await app(scope, receive, send_rewritten if path in scope["path"] else send)

    rig.sandbox.app = rewriting


def compressed(headers, body):
    headers["content-encoding"] = "gzip"
    return gzip.compress(body, 1)
