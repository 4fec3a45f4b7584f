"""However a seller escapes a secret, the standard library's decoders cannot get it from what the model is given."""

import html
import json
import re
import string
from random import Random
from urllib.parse import quote

import pytest

from fuzz.support.escaping import escaped, reveals
from pairwarden import redaction
from pairwarden.redaction import REDACTED
from pairwarden.redaction.escapes import merged
from pairwarden.redaction.finder import LONGEST_MATCH, Finder, Secret
from pairwarden.redaction.index import Index
from pairwarden.results.stream_redactor import StreamRedactor
from tests.support.calls import Buyer
from tests.support.connections import add_connections, serving
from tests.support.results import bytes_at_path, bytes_at_uri
from tests.support.rig import LiveRig

KEY = "sk+live/51c9=&77e0 <end>"
HELD = 2 * LONGEST_MATCH
PIECES = [
    *string.ascii_letters[::3] + string.digits + string.punctuation + " \n\té東🔑",
    *("%41", "%2F", "%25", "\\n", "\\u0041", "u002B", "&amp;", "&lt", "&#43;", "&#x2F"),  # they only look like escapes
]


def any_secret(chance):
    pieces = chance.choices(PIECES, k=chance.choice([0, 2, 10, 40])) + chance.choices("GHJKLMNPQRSVWYZ", k=6)
    return "".join(chance.sample(pieces, len(pieces)))


def streamed(finder, parts, charset="utf-8", is_binary=False):
    redactor = StreamRedactor(charset, is_binary=is_binary, finder=finder)
    return b"".join([*(redactor.feed([part], last=False) for part in parts), redactor.feed([], last=True)])


@pytest.mark.parametrize("seed", range(4))
def test_no_secret_in_any_mix_of_escapes_gets_through_text_or_json(seed):
    chance = Random(seed)
    for _ in range(150):
        redaction.remember(secret := any_secret(chance))
        echo = escaped(secret, chance, chance.randint(0, 4))
        for clean in (redaction.scrub(f"%20| {echo} |\\n"), redaction.scrub_json({"a": [f"%20| {echo} |\\n"]})["a"][0]):
            assert not reveals(clean, secret), (secret, echo)
            assert clean.startswith("%20| ") and clean.endswith(" |\\n") and clean.count(REDACTED) == 1, (secret, echo)


def test_the_oracle_finds_what_is_not_redacted():
    assert all(reveals(escaped(KEY.replace(" ", ""), Random(seed), 1), KEY.replace(" ", "")) for seed in range(1, 40))
    assert reveals(json.dumps(json.dumps(quote(html.escape(KEY)))), KEY)


@pytest.mark.parametrize("charset", ["utf-8", "utf-16-le", "gb18030"])
@pytest.mark.parametrize("seed", range(2))
def test_no_secret_gets_through_a_stream_that_is_split_at_any_byte(seed, charset):
    chance, filler = Random(seed), ("|" * HELD).encode(charset)
    for depth in range(4):
        secret = any_secret(chance)[:8] + "KEY+/="
        finder, echo = Finder([Secret.of(secret)]), escaped(secret, chance, depth).encode(charset)
        stream = filler + echo + filler
        # The secret is cut where the first part ends, or else where what may be written of that part ends.
        for cut in chance.sample(range(len(echo) + 1), min(len(echo) + 1, 40 if depth > 1 else 400)):
            for end in (len(filler) + cut, 2 * len(filler) + cut):
                clean = streamed(finder, [stream[:end], stream[end:]], charset)
                assert clean.startswith(filler) and clean.endswith(filler)
                left = clean[len(filler) : -len(filler)].decode(charset)
                assert REDACTED in left and not reveals(left, secret), (secret, echo, cut)


def test_a_long_secret_is_held_back_whole_however_much_its_escapes_add():
    secret = Random(0).randbytes(4000).hex()
    echo = "".join(f"&amp;#x{ord(char):x};" for char in secret).encode()
    parts = [echo[start : start + 5000] for start in range(0, len(echo), 5000)]
    assert len(echo) > 2 * HELD and streamed(Finder([Secret.of(secret)]), [b"<", *parts, b">"]) == b"<[redacted]>"


@pytest.mark.parametrize("before", ["100%", "%4", "\\u00", "menu", "&#", "C:\\"])
def test_a_neighbour_cannot_hide_a_secret_by_making_an_escape_of_its_end(before):
    secret = "41b2+walrus/token=77e0%4"
    echo = before + secret.replace("+", "\\u002B").replace("/", "%2F") + "1;"
    assert b"walrus" not in streamed(Finder([Secret.of(secret)]), [echo.encode()])


@pytest.mark.parametrize(
    ("charset", "around"),
    [("iso8859-1", "é"), ("cp037", "é"), ("shift_jis", "表"), ("iso2022_jp", "東京"), ("utf-32-be", "🔑")],
)
def test_a_secret_goes_in_any_charset_and_the_text_around_it_stays(charset, around):
    secret = KEY if charset == "iso2022_jp" else f"{around}{KEY}"
    stream = (around * HELD + html.escape(secret) + around * HELD).encode(charset)
    clean = streamed(Finder([Secret.of(secret)]), [stream[:40_001], stream[40_001:]], charset)
    assert clean == (around * HELD + REDACTED + around * HELD).encode(charset)


@pytest.mark.parametrize("charset", ["utf-8", "utf-16-le", "shift_jis", "iso2022_jp"])
def test_bytes_that_the_charset_forbids_stay_and_hide_no_secret(charset):
    broken = (b"\xff\xd8\x81\x1b$" + b"a" * 11) * 2000 + "  ".encode(charset) * 9
    stream = broken + KEY.encode(charset) + broken
    for cut in range(len(stream) - 60, len(stream) - 40):
        clean = streamed(Finder([Secret.of(KEY)]), [stream[:cut], stream[cut:]], charset)
        assert clean == broken + REDACTED.encode(charset) + broken


def test_in_a_binary_file_the_mask_is_as_long_as_the_escaped_secret():
    noise, echo = Random(0).randbytes(50_001), quote(KEY).encode()
    for shift in range(4):
        clean = streamed(Finder([Secret.of(KEY)]), [noise[shift:], echo, noise], is_binary=True)
        assert clean == noise[shift:] + b"[redacted]".ljust(len(echo), b"*") + noise


@pytest.mark.parametrize("length", [6, 10, 20, 40])
def test_keys_are_found_in_a_text_that_nearly_matches_everywhere(length):
    key, near = "z" * length + "!", b"z" * 20_000
    assert streamed(Finder([Secret.of(key)]), [near, quote(key).encode(), near]) == near + b"[redacted]" + near

    many = Finder(map(Secret.of, [key, *(f"{key}{number}" for number in range(20)), KEY[: length + 1]]))
    echoes = f" {key}7 {quote(KEY[: length + 1])} ".encode()
    assert streamed(many, [near, echoes, near]) == near + b" [redacted] [redacted] " + near


@pytest.mark.parametrize("seed", range(3))
def test_the_index_finds_the_longest_needle_at_every_place(seed):
    chance, index, needles = Random(seed), Index(), []
    for _ in range(400):
        start = chance.choice([b"", *needles[-9:]])[: chance.randrange(60)]
        needles.append(start + chance.randbytes(chance.choice([4, 5, 12, 30])))
    for needle in chance.sample(needles, len(needles)):
        index.add(needle)
    data = b"".join(chance.randbytes(chance.randrange(200)) + each[: chance.randrange(80)] for each in needles[::4])
    expected = merged([found.span() for needle in needles for found in re.finditer(re.escape(needle), data)])
    assert len(expected) > 30 and merged(index.find(data)) == expected


def test_a_download_keeps_its_secrets_while_the_registry_moves_on():
    redaction.remember(secret := "¤sent-before-a-long-download")
    redactor = StreamRedactor("utf-8", is_binary=False)
    for number in range(2 * redaction.MAX_SHORT_LIVED):
        redaction.remember(f"sent-meanwhile-{number:06}")
    assert (redaction.scrub(secret), redactor.feed([secret.encode()], last=True)) == (secret, b"[redacted]")


ECHOES = {
    "unicode escapes": lambda key: json.dumps(key).replace("+", "\\u002B").replace("&", "\\u0026"),
    "quote": lambda key: json.dumps(quote(key)),
    "JSON within JSON": lambda key: json.dumps(json.dumps([key]).replace("/", "\\/").replace("=", "\\u003d")),
}


@pytest.mark.slow
async def test_a_key_that_a_seller_echoes_reaches_the_model_at_no_size(tmp_path, shared_sandbox):
    home = LiveRig(tmp_path / "home", shared_sandbox)
    add_connections(home, "shop")
    home.configure(market={"provider_credentials": {"walrus": {"publisherToken": KEY}}})
    async with serving(home) as model:
        for echo in ECHOES.values():
            for size in (0, 100_000, 3_000_000):
                body = f'{{"rate": 1.10, "echo": {echo(KEY)}}}'
                home.control.add_fault("GET", "/hours", body=body, size=size)
                called = await Buyer(model, "shop").ok("GET /hours")
                if size:
                    expected = body.ljust(size).replace(echo(KEY), echo("MASK").replace("MASK", REDACTED)).encode()
                    assert bytes_at_path(called) == await bytes_at_uri(model, called["file"]["uri"]) == expected
                assert REDACTED in model.seen[-1] and not reveals(model.seen[-1], KEY)
            home.control.add_fault("GET", "/hours", status=400, body=f'{{"message": {echo(KEY)}}}')
            await Buyer(model, "shop").any("GET /hours")
            assert REDACTED in model.seen[-1] and not reveals(model.seen[-1], KEY)
