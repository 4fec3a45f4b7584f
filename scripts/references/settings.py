"""The tables of config.toml, from the descriptions of their fields."""

from collections.abc import Iterator
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from pairwarden.budget.money import DOLLAR_TOKENS, SOLANA_TOKENS
from pairwarden.settings.chains import CHAIN_IDS, default_gas_cap, gas_coin, is_test_net
from pairwarden.settings.loading import ENVIRONMENT
from pairwarden.settings.model import Settings
from scripts.references.markdown import codes, described, literal, paragraphs, table

_ANY_NAME = "NAME"


def tables(model: type[BaseModel] = Settings, path: tuple[str, ...] = ()) -> Iterator[str]:
    for key, field in model.model_fields.items():
        if inner := _table_in(field):
            below = (*path, key, _ANY_NAME) if get_origin(field.annotation) is dict else (*path, key)
            yield f"## `[{'.'.join(below)}]`"
            yield from paragraphs(described(".".join(below), field.description))
            yield _keys(inner, below)
            yield from tables(inner, below)


def chains() -> Iterator[str]:
    rows = [
        (f"`{name}`", str(number), _tokens_on(name), f"{default_gas_cap(number)} {gas_coin(number)}", _kind(name))
        for name, number in sorted(CHAIN_IDS.items())
    ]
    clusters = dict.fromkeys(token.cluster for token in SOLANA_TOKENS)
    rows += [(f"`{name}`", "", _tokens_on(name), "", _kind(name)) for name in clusters]
    yield table(("Chain", "Id", "Dollar tokens", "Default `max_gas_fee`", "Kind"), rows)


def meaning(name: str, field: FieldInfo) -> str:
    words = [described(name, field.description)]
    if get_origin(field.annotation) is Literal:
        words.append(f"One of {codes(get_args(field.annotation))}.")
    bounds = {side: getattr(rule, side) for rule in field.metadata for side in ("ge", "le") if hasattr(rule, side)}
    if len(bounds) == 2:
        words.append(f"From {bounds['ge']:,} to {bounds['le']:,}.")
    return " ".join(words)


def default(field: FieldInfo) -> str:
    return "required" if field.is_required() else literal(field.get_default(call_default_factory=True))


def _keys(model: type[BaseModel], path: tuple[str, ...]) -> str:
    keys = {key: field for key, field in model.model_fields.items() if not _table_in(field)}
    in_order = sorted(keys, key=lambda key: key == "allow_insecure_http")  # inherited, so it would come first
    rows = [
        (f"`{key}`", default(keys[key]), meaning(".".join((*path, key)), keys[key]) + _variables((*path, key)))
        for key in in_order
    ]
    return table(("Key", "Default", "Meaning"), rows)


def _variables(path: tuple[str, ...]) -> str:
    """The one that wins comes first."""
    names = [
        f"`{name}`" + (f", for `{sets[1]}`" if _ANY_NAME in path else "")
        for name, sets in reversed(list(ENVIRONMENT.items()))
        if len(sets) == len(path) and all(ours in (theirs, _ANY_NAME) for ours, theirs in zip(path, sets, strict=True))
    ]
    return f" Variable: {', else '.join(names)}." if names else ""


def _table_in(field: FieldInfo) -> type[BaseModel] | None:
    kinds = (field.annotation, *get_args(field.annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None)


def _tokens_on(chain: str) -> str:
    return ", ".join(token.symbol for token in (*DOLLAR_TOKENS, *SOLANA_TOKENS) if token.chain == chain)


def _kind(chain: str) -> str:
    return "test net" if is_test_net(chain) else ""
