"""What signing can raise. No message holds key material or the text that was to be signed."""


class SigningError(Exception):
    """Nothing was signed."""


class InvalidKey(SigningError):
    """The bytes, text or keystore do not yield a usable key."""


class InvalidMessage(SigningError, ValueError):
    """A field cannot be put into the message that we were asked to build."""


class ChallengeRefused(SigningError):
    """A server's text is unsafe to sign; `str()` gives the reason."""


class SignerUnavailable(SigningError):
    """The key lives elsewhere and cannot be used now; `str()` says what to fix."""
