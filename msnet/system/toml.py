"""TOML as people type it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from msnet.errors import MsnetError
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
