"""Four model APIs, as far as a scripted model needs them: what a request brings, and how a tool call is sent back."""

import json
from itertools import takewhile

USAGE = {"input_tokens": 1, "output_tokens": 1}


def dialect_of(path):
    endings = {"/messages": Anthropic, "/responses": Responses, "/chat/completions": Chat, "enerateContent": Gemini}
    return next((dialect for ending, dialect in endings.items() if path.partition("?")[0].endswith(ending)), None)


def _since(items, is_ours):
    return list(takewhile(lambda item: not is_ours(item), reversed(items)))[::-1]


class Anthropic:
    @staticmethod
    def tools(request):
        return [tool["name"] for tool in request.get("tools", ())]

    @staticmethod
    def news(request):
        return _since(request["messages"], lambda message: message["role"] == "assistant")

    @staticmethod
    def reply(request, number, name, arguments):
        """The whole reply, and its events for a stream. With no name, the model ends its turn."""
        block = {"type": "tool_use", "id": f"toolu_{number}", "name": name, "input": arguments}
        delta = {"type": "input_json_delta", "partial_json": json.dumps(arguments)}
        if name is None:
            block, delta = {"type": "text", "text": "Done."}, {"type": "text_delta", "text": "Done."}
        stop = {"stop_reason": "tool_use" if name else "end_turn"}
        message = {"id": f"msg_{number}", "type": "message", "role": "assistant", "model": request["model"]}
        empty = block | ({"input": {}} if name else {"text": ""})
        return message | {"content": [block], "usage": USAGE} | stop, [
            {"type": "message_start", "message": message | {"content": [], "usage": USAGE}},
            {"type": "content_block_start", "index": 0, "content_block": empty},
            {"type": "content_block_delta", "index": 0, "delta": delta},
            {"type": "content_block_stop", "index": 0},
            {"type": "message_delta", "delta": stop, "usage": USAGE},
            {"type": "message_stop"},
        ]


class Responses:
    @staticmethod
    def tools(request):
        """One in a namespace is called NAMESPACE.NAME here."""
        names = []
        for tool in request.get("tools", ()):
            inner = [f"{tool['name']}.{each['name']}" for each in tool.get("tools", ())]
            names += inner or [tool.get("name", tool["type"])]
        return names

    @staticmethod
    def news(request):
        return _since(request["input"], lambda item: item.get("type") == "function_call")

    @staticmethod
    def reply(request, number, name, arguments):
        item = {"type": "message", "role": "assistant", "status": "completed"}
        item["content"] = [{"type": "output_text", "text": "Done.", "annotations": []}]
        if name is not None:
            namespace, _, name = name.rpartition(".")
            item = {"type": "function_call", "call_id": f"call_{number}", "name": name}
            item |= {"arguments": json.dumps(arguments)} | ({"namespace": namespace} if namespace else {})
        item["id"] = f"item_{number}"
        details = {"input_tokens_details": {"cached_tokens": 0}, "output_tokens_details": {"reasoning_tokens": 0}}
        response = {"id": f"resp_{number}", "object": "response", "created_at": 1, "model": request["model"]}
        response |= {"status": "completed", "output": [item], "usage": USAGE | details | {"total_tokens": 2}}
        return response, [
            {"type": "response.created", "response": {"id": response["id"]}},
            {"type": "response.output_item.done", "item": item},
            {"type": "response.completed", "response": response},
        ]


class Chat:
    @staticmethod
    def tools(request):
        return [tool["function"]["name"] for tool in request.get("tools", ())]

    news = Anthropic.news

    @staticmethod
    def reply(request, number, name, arguments):
        message = {"role": "assistant", "content": "Done."}
        if name is not None:
            function = {"name": name, "arguments": json.dumps(arguments)}
            call = {"index": 0, "id": f"call_{number}", "type": "function", "function": function}
            message = {"role": "assistant", "content": None, "tool_calls": [call]}
        about = {"id": f"chat_{number}", "created": 1, "model": request["model"]}
        about["usage"] = {"prompt_tokens": 1, "completion_tokens": 1, "total_tokens": 2}
        choice = {"index": 0, "finish_reason": "tool_calls" if name else "stop"}
        chunk = about | {"object": "chat.completion.chunk", "choices": [choice | {"delta": message}]}
        return about | {"object": "chat.completion", "choices": [choice | {"message": message}]}, [chunk]


class Gemini:
    @staticmethod
    def tools(request):
        return [each["name"] for tool in request.get("tools", ()) for each in tool.get("functionDeclarations", ())]

    @staticmethod
    def news(request):
        return _since(request["contents"], lambda content: content.get("role") == "model")

    @staticmethod
    def reply(request, number, name, arguments):
        part = {"functionCall": {"name": name, "args": arguments}} if name else {"text": "Done."}
        candidate = {"index": 0, "finishReason": "STOP", "content": {"role": "model", "parts": [part]}}
        response = {"candidates": [candidate], "usageMetadata": {"promptTokenCount": 1, "totalTokenCount": 2}}
        return response, [response]
