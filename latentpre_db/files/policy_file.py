"""Read and write policy files: TOML with the role names and the settings as top-level keys."""

import re
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import tomlkit

from latentpre_db import limits
from latentpre_db.errors import InputError
from latentpre_db.files.text import encoding_of


def read_policy_file(path: str | PathLike[str]) -> dict[str, Any]:
    """Return a file's keys and values. A key's letter case does not matter, nor - for _."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(limits.MAX_POLICY_BYTES + 1)
    except OSError as error:
        raise InputError(
            "cannot_read_file", f"cannot read the policy file {path}: {error.strerror}; check the path"
        ) from error
    if len(data) > limits.MAX_POLICY_BYTES:
        raise InputError(
            "over_limit", f"{path} is over the limit of {limits.MAX_POLICY_BYTES:,} bytes for a policy; check the path"
        )
    try:
        text = data.decode(encoding_of(data))
    except UnicodeError:
        raise InputError("bad_policy_file", f"the policy file {path} is not text; save it as UTF-8") from None
    try:
        parsed = tomllib.loads(re.sub(r"\r\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a"))
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        advice = 'write lines such as label = "approved" and sensitive = ["sex", "race"]'
        if re.search("[\u2018\u2019\u201c\u201d\u00a0]", text):
            advice = "replace its curly quotes and no-break spaces with plain ones"
        raise InputError("bad_policy_file", f"the policy file {path} is not valid TOML: {error}; {advice}") from None
    if not parsed:
        raise InputError("bad_policy_file", f"the policy file {path} has no keys; check that it was written whole")
    values: dict[str, Any] = {}
    for written, value in parsed.items():
        key = re.sub(r"[- ]", "_", written.strip().lower())
        if key in values:
            raise InputError("bad_policy_file", f'the policy file {path} gives "{key}" twice; keep one')
        values[key] = value.lower() if key in ("engine", "method", "preset") and isinstance(value, str) else value
    return values


def policy_text(values: Mapping[str, Any]) -> str:
    """Return the policy file that has these keys and values, one key on a line."""
    return "\n".join(f"{key} = {toml_value(value)}" for key, value in values.items())


def toml_value(value: Any) -> str:
    # Inside an array, a mapping stays on one line.
    text = tomlkit.item([[value]]).as_string()[2:-2]
    # The terminal would spell what is unprintable in a way that TOML lacks.
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
