"""The `[results]` table: how much of what sellers send is kept, and for how long."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ByteSize, Field, TypeAdapter, ValidationError

from pairwarden.files import expand_user
from pairwarden.pages import MAX_RESULT_CHARS
from pairwarden.settings.table import Table

MIB = 1024 * 1024


def _read_size(value: Any) -> int:
    if re.fullmatch(r"[0-9.]+ ?[A-Za-z]*", str(value)):  # pydantic alone would read "2000,5 MB" as 2000 bytes
        with suppress(ValidationError):
            return int(TypeAdapter(ByteSize).validate_python(str(value)))
    raise ValueError('must be a number of bytes, or a size such as "500 MB"')


def _read_folder(value: Any) -> Path:
    if not isinstance(value, str) or re.search(r"[\0-\x1f]|\$[{\w]|%\w+%", value):
        raise ValueError('must be the path of a folder, such as "~/project/paid"; variables in it are not expanded')
    return expand_user(value.strip())


Folder = Annotated[Path | None, BeforeValidator(_read_folder)]
Size = Annotated[int, BeforeValidator(_read_size)]


class Results(Table):
    max_bytes: Size = Field(
        100 * MIB, ge=1024, description='The largest result that is accepted, after decompression, such as "500 MB".'
    )
    quota_bytes: Size = Field(
        2048 * MIB,
        ge=1024,
        description="The disk space for each agent's result files. The oldest free results make room first. "
        "Paid results are never deleted early: when they fill the quota, new purchases are refused.",
    )
    keep_days: int = Field(30, ge=1, le=36_500, description="How many days a result file is kept.")
    page_chars: int = Field(
        MAX_RESULT_CHARS,
        ge=1000,
        le=1_000_000,
        description="How many characters of a result the model gets at once. Lower it if the host cuts results short.",
    )
    max_image_bytes: Size = Field(
        700_000,
        ge=0,
        le=16 * MIB,
        description="An image is also shown to the model, scaled down to this size if need be. 0 shows none.",
    )
    deliver_to: Folder = Field(
        None,
        description="A folder that the agent's own file tools can read. Paid files are copied there, and stay until "
        "you delete them. A relative path starts where the host runs the server. Not used over HTTP.",
    )
