"""Checks of what the owner types. They import little, so a command refuses at once."""

from pairwarden.errors import PairwardenError

MAX_REFERENCE_CHARS = 200
MAX_APPROVER_CHARS = 40


def payment_reference(given: str) -> str:
    reference = given.strip()
    if not (0 < len(reference) <= MAX_REFERENCE_CHARS and reference.isprintable()) or reference == "REFERENCE":
        raise PairwardenError(
            "INVALID_ARGUMENTS",
            f"The reference must be your payment's own, in at most {MAX_REFERENCE_CHARS} plain characters.",
            next_step="Give the transaction's hash or signature, or the card payment's id.",
        )
    return reference


def approver_name(given: str) -> str:
    name = given.strip()
    if not (0 < len(name) <= MAX_APPROVER_CHARS and name.isprintable()):
        message = f"A name has 1 to {MAX_APPROVER_CHARS} characters, all of them visible."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="Choose another name.")
    return name
