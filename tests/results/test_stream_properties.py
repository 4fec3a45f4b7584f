"""The parts that see a result only a piece at a time, against doing the same job on the whole of it."""

import base64
import gzip
import io
import json
import random

import pytest

from pairwarden import redaction
from pairwarden.http import Reply
from pairwarden.http.bodies import Body
from pairwarden.http.decompression import Corrupt
from pairwarden.results import outline
from pairwarden.results.stream_redactor import StreamRedactor

seeds = pytest.mark.parametrize("seed", range(5))


def pieces(data, rng, longest):
    start = 0
    while start < len(data):
        yield data[start : (start := start + rng.randint(1, longest))]


@seeds
@pytest.mark.parametrize("charset", ["utf-8", "utf-16-le"])
@pytest.mark.slow
def test_a_secret_is_masked_wherever_the_stream_is_cut_and_nothing_else_changes(seed, charset):
    rng = random.Random(seed)
    secrets = [rng.randbytes(length).hex() for length in (5, 16, 31, 32, 63, 64, 400) * rng.choice([1, 5])]
    for secret in secrets:
        redaction.remember(secret)
    if charset == "utf-8":  # a payment from another process, which is known only by its content
        secrets.append(base64.b64encode(json.dumps({"x402Version": 2, "signature": "0" * 900}).encode()).decode())
    parts = [(" ü" * rng.randrange(3000) + " ", rng.choice(secrets)) for _ in range(60)]
    stream = "".join(filler + secret for filler, secret in parts).encode(charset)

    redactor = StreamRedactor(charset, is_binary=False)
    written = [bytes(redactor.feed([piece], last=False)) for piece in pieces(stream, rng, 3000)]
    written.append(bytes(redactor.feed([], last=True)))

    assert b"".join(written).decode(charset) == "".join(filler + "[redacted]" for filler, _ in parts)


def random_json(rng, depth):
    kind = rng.randrange(5 if depth else 3)
    if kind < 3:
        return ["".join(rng.choices('ab"\\{}[],:ü ', k=rng.randrange(40))), rng.random(), None][kind]
    values = [random_json(rng, depth - 1) for _ in range(rng.randrange(6))]
    return values if kind == 3 else {f'"{number}}}': value for number, value in enumerate(values)}


@seeds
def test_an_outline_finds_the_result_and_the_fields_around_it(seed, monkeypatch):
    rng = random.Random(seed)
    monkeypatch.setattr(outline, "SMALL_BYTES", 200)
    monkeypatch.setattr(outline, "BUDGET_BYTES", 20_000)
    for _ in range(20):
        monkeypatch.setattr(outline, "_BLOCK_BYTES", rng.randint(1, 100))
        values = [random_json(rng, 3) for _ in range(100)]
        result = rng.choice([values, dict(zip(map(str, range(100)), values, strict=True)), json.dumps(values)])
        text = json.dumps({"outcome": {"result": result, "status": "done"}, "id": 7}, indent=rng.choice([None, 1]))

        found = outline.outline_of(io.BytesIO(text.encode()))

        span = found["outcome"]["result"].span
        assert (json.loads(text[span.start : span.end]), found["outcome"]["status"], found["id"]) == (result, "done", 7)
        assert outline.outline_of(io.BytesIO(text.encode()[: rng.randrange(len(text) - 1)])) is None


@seeds
def test_a_value_is_found_as_it_was_written(seed, monkeypatch):
    rng = random.Random(seed)
    for _ in range(50):
        monkeypatch.setattr(outline, "_BLOCK_BYTES", rng.randint(1, 100))
        written = json.dumps([random_json(rng, 3)], indent=rng.choice([None, 1]))
        other, gap = json.dumps(random_json(rng, 2)), rng.choice(["", " \n"])
        inner = f'{{"a":{other}{gap},{gap}"\\u0061"{gap}:{gap}{written}{gap},"b":{other}}}'
        text = f'{{"x":{other}{gap},"in":{inner}}}'
        envelope = json.loads(text)

        path = outline.path_to(envelope["in"]["a"], envelope)

        assert outline.bytes_at(path, io.BytesIO(text.encode(rng.choice(["utf-8", "utf-8-sig"])))) == written.encode()
        assert outline.path_to(json.loads(written), envelope) is None


async def inflated(body, rng):
    async def chunks():
        for piece in pieces(body, rng, 500):
            yield piece

    return (await Body(Reply("It", 200, {"content-encoding": "gzip"}, b""), None).read(chunks(), lambda: None)).body


@seeds
async def test_a_compressed_body_is_inflated_whole_or_not_at_all(seed):
    rng = random.Random(seed)
    members = [rng.randbytes(3000) + bytes(rng.randrange(600_000)) for _ in range(3)]
    body = b"".join(map(gzip.compress, members))

    assert await inflated(body, rng) == b"".join(members)
    assert await inflated(b"not compressed at all", rng) == b"not compressed at all"
    with pytest.raises(Corrupt):
        await inflated(body[:-20], rng)
