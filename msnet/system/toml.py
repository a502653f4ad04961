"""TOML as people type it."""

import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from msnet.errors import MsnetError, did_you_mean, printable
from msnet.system import files

_BOOLEAN = re.compile(r"""^([^"'#\n]*=\s*)(true|false)\b""", re.IGNORECASE | re.MULTILINE)


def decode(content: bytes, path: Path) -> dict[str, Any]:
    text = _BOOLEAN.sub(lambda found: found[1] + found[2].lower(), files.decode_text(content, path))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = 'Use straight quotes: "so".' if re.search("[“”]", text) else 'Write key = "text".'
        raise MsnetError(f"{path}: {error}. {hint}") from None
    except (RecursionError, ValueError):
        raise MsnetError(f"{path} is nested too deep, or holds too long a number.") from None


def tidy_key(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def tidy_keys(table: Any, known: Collection[str], place: str) -> dict[str, Any]:
    """The table with its keys in their one spelling. An unknown or doubled key is refused."""
    if not isinstance(table, dict):
        raise MsnetError(f"{place} must be a table of key = value lines.")
    tidied: dict[str, Any] = {}
    for spelt, value in table.items():
        key = tidy_key(spelt)
        if key not in known:
            hint = did_you_mean(key, known) or f" The keys are: {', '.join(known) or 'none'}."
            raise MsnetError(f"{place}: unknown key {printable(spelt)}.{hint}")
        if key in tidied:
            raise MsnetError(f"{place}: {key} is given twice. Keep one.")
        tidied[key] = value.strip() if isinstance(value, str) else value
    return tidied
