"""Checks on text that a server wants signed.

One key may serve several purposes, so a signature given for one must be useless for every other.
A reason never quotes the text: that is the server's, and may hold a secret or an instruction.
"""

import re
from urllib.parse import urlsplit

from pairwarden_signing.errors import ChallengeRefused

MAX_CHALLENGE_BYTES = 8192

_FOREIGN_MESSAGES = {
    "an AgentPMT request or sponsorship": re.compile(r"^\W*agentpmt-external", re.I | re.M),
    "an AgentDoor message": re.compile(r"^\W*agentdoor:(?:register|auth):", re.I | re.M),
}
_SIGN_IN = re.compile(r"wants you to sign in with your \w+ account", re.I)
_SIGN_IN_SITE = re.compile(r"(\S+) wants you to sign in with your Ethereum account:\r?\n")
_SIGN_IN_URI = re.compile(r"^URI: (\S+)", re.M)
_HEX_DIGEST = re.compile(r"(?:0[xX])?[0-9a-fA-F]{40,}")
_BASE64_DIGEST = re.compile(r"(?:[\w+/-]{43}|[\w+/-]{64}|[\w+/-]{86})={0,2}", re.ASCII)
_MACHINE_NUMBER = re.compile(r"(?:did:peaq|peaqos:machine):0*([0-9]+)\b", re.I | re.ASCII)
_RANDOM_TOKEN = re.compile(r"[\w+/-]{16,512}={0,2}", re.ASCII)


def vet_pairing_challenge(message: str, market_url: str | None = None) -> None:
    """Refuse what is known to mean something elsewhere. peaq publishes no wording, so none is required."""
    size = _vet_size(message)
    for description, pattern in _FOREIGN_MESSAGES.items():
        if pattern.search(message):
            raise ChallengeRefused(f"the challenge is {description}, not a pairing challenge")
    if _SIGN_IN.search(message) and not (market_url and _signs_in_only_to(message, market_url)):
        raise ChallengeRefused("the challenge is a Sign-In with Ethereum text for another site than the market")
    bare = message.strip()
    if _HEX_DIGEST.fullmatch(bare) or _BASE64_DIGEST.fullmatch(bare):
        raise ChallengeRefused("the challenge is a bare digest, which could stand for anything")
    # Contract wallets accept an EIP-191 signature over a raw 32-byte hash, and a hash that happens to
    # be valid text can be found by search.
    if size == 32:
        raise ChallengeRefused("the challenge is exactly 32 bytes long, so it could be a bare digest")


def vet_identity_challenge(message: str, did: str, market_url: str | None = None) -> None:
    """A machine's controller signs this. It must not prove control of any other machine.

    Only numbers name machines: `did:peaq:0x...` is an account, such as the controller's.
    """
    vet_pairing_challenge(message, market_url)
    if any(number != did.rpartition(":")[2] for number in _MACHINE_NUMBER.findall(message)):
        raise ChallengeRefused("the challenge names another machine")


def vet_agentdoor_registration(message: str, agent_id: str, nonce: str) -> None:
    """The Node dialect's challenge must be the registration text for the id and nonce just received."""
    _vet_size(message)
    head, tail = f"agentdoor:register:{agent_id}:", f":{nonce}"
    timestamp = message.removeprefix(head).removesuffix(tail)
    if not (nonce and message == head + timestamp + tail and timestamp.isascii() and timestamp.isdigit()):
        raise ChallengeRefused("the challenge is not the registration message for this agent id and nonce")


def vet_agentdoor_random_challenge(challenge: str) -> None:
    """The Python dialect signs a bare token, which must not double as a login or a JWT."""
    _vet_size(challenge)
    if _reads_as_number(challenge):
        raise ChallengeRefused("the challenge is a number, so its signature could serve as a login")
    # The alphabet leaves out ":" (the Node dialect's messages) and "." (a JWT's signing input).
    if not _RANDOM_TOKEN.fullmatch(challenge):
        raise ChallengeRefused("the challenge is not a random token, so it could be another message")


def _signs_in_only_to(message: str, market_url: str) -> bool:
    """Such a signature is bound to the site in its first line. A ReCap would grant rights at other sites."""
    if (
        not (site := _SIGN_IN_SITE.match(message))
        or len(_SIGN_IN.findall(message)) > 1
        or "urn:recap:" in message.lower()
    ):
        return False
    market = urlsplit(market_url)
    host = market.netloc.rpartition("@")[2].lower()
    own = (host, host.removesuffix(f":{market.port}"))
    named = (site[1], *_SIGN_IN_URI.findall(message))
    return all(re.sub(r"^https?://|/.*", "", each.lower()) in own for each in named)


def _vet_size(message: str) -> int:
    try:
        size = len(message[: MAX_CHALLENGE_BYTES + 1].encode())
    except UnicodeEncodeError:
        raise ChallengeRefused("the challenge is not valid Unicode text") from None
    if size > MAX_CHALLENGE_BYTES:
        raise ChallengeRefused(f"the challenge is longer than {MAX_CHALLENGE_BYTES} bytes")
    if not message.strip():
        raise ChallengeRefused("the challenge is empty")
    return size


def _reads_as_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
