"""The last stop before the model: one JSON object, as structured content and as text, with no secret in it.

No tool declares an output schema: the TypeScript client throws away an error that does not fit one.
"""

import base64
import json
from typing import Any

from mcp import types

from pairwarden.errors import Charged, PairwardenError
from pairwarden.redaction import scrub, scrub_json
from pairwarden.settings.installation import Installation


def success(fields: dict[str, Any], installation: Installation) -> types.CallToolResult:
    body = _spelled(fields, installation)
    if problem := body.get("problem"):
        body["problem"] = _spelled(problem, installation)
    if unfinished := body.get("unfinished_purchases"):
        body["unfinished_purchases"] = [
            entry | {"problem": _spelled(entry["problem"], installation)} if "problem" in entry else entry
            for entry in unfinished
        ]
    image = body.pop("image") if isinstance(body.get("image"), bytes) else None
    result = _result({"ok": True, **body})
    if image is not None:
        data = base64.b64encode(image).decode()
        result.content.append(types.ImageContent(data=data, mime_type=body["file"]["media_type"]))
    return result


def failure(error: PairwardenError, charged: Charged, installation: Installation) -> types.CallToolResult:
    return _result({"ok": False, "error": _spelled(error.as_dict(charged), installation)})


def _spelled(fields: dict[str, Any], installation: Installation) -> dict[str, Any]:
    """Only our own advice is made pasteable, never a `next_step` inside a seller's result."""
    return fields | ({"next_step": installation.spell(fields["next_step"])} if "next_step" in fields else {})


def _result(body: dict[str, Any]) -> types.CallToolResult:
    text = _dump(body)
    if scrub(text) != text:
        text = _dump(body := scrub_json(body))
    if not text.isascii() and (valid := text.encode(errors="replace").decode()) != text:
        text, body = valid, json.loads(valid)  # a lone surrogate would stop the transport's writer
    return types.CallToolResult(
        content=[types.TextContent(text=text)], structured_content=body, is_error=not body["ok"]
    )


def _dump(body: dict[str, Any]) -> str:
    return json.dumps(body, ensure_ascii=False, separators=(",", ":"))
