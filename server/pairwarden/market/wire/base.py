"""What every reply has in common."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StringConstraints,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)
from pydantic.alias_generators import to_camel
from pydantic_core import PydanticOmit, PydanticUseDefault

T = TypeVar("T")


def _printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError("has a control character")
    return text


def _default_if_malformed(value: Any, read: ValidatorFunctionWrapHandler) -> Any:
    try:
        return read(value)
    except ValidationError:
        raise PydanticUseDefault from None


def _omitted_if_malformed(value: Any, read: ValidatorFunctionWrapHandler) -> Any:
    try:
        return read(value)
    except ValidationError:
        raise PydanticOmit from None


# For a detail that should not cost us the whole reply when it is wrong. Never for one that decides what is paid.
Loose = Annotated[T, WrapValidator(_default_if_malformed)]
LooseList = Loose[list[Annotated[T, WrapValidator(_omitted_if_malformed)]]]

# No counted patterns here: each would be compiled once per field, which costs megabytes.
Id = Annotated[str, StringConstraints(min_length=1, max_length=200), AfterValidator(_printable)]
Token = Annotated[str, StringConstraints(max_length=32_000, pattern=r"^[!-~]+$")]
Amount = Annotated[Decimal, Field(ge=0, le=10**15, decimal_places=36)]


class Wire(BaseModel):
    """As in peaq's SDK, a key may be in camel case or snake case."""

    model_config = ConfigDict(
        alias_generator=to_camel,
        populate_by_name=True,
        coerce_numbers_to_str=True,
        frozen=True,
        hide_input_in_errors=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _null_is_absent(cls, fields: Any) -> Any:
        return (
            {key: value for key, value in fields.items() if value is not None} if isinstance(fields, dict) else fields
        )


def camel_keys(fields: Mapping[str, Any]) -> dict[str, Any]:
    """For an object that no model reads. Its values stay as they are."""
    return {to_camel(key) if "_" in key else key: value for key, value in fields.items()}


def is_id(text: str) -> bool:
    return 0 < len(text) <= 200 and text.isprintable()


def number(amount: Decimal | None) -> int | float | None:
    """The market wants JSON numbers. This is the only place where an amount becomes a float."""
    if amount is None:
        return None
    return int(amount) if amount == amount.to_integral_value() else float(amount)


class Page(Wire):
    items: list[Any]
    next_cursor: str | None = None
