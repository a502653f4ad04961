"""A forgiving TOML reader, with hints for common typing mistakes."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from msnet.errors import MsnetError
from msnet.system import files

_BOOLEAN = re.compile(r"""^([^"'#\n]*=\s*)(true|false)\b""", re.IGNORECASE | re.MULTILINE)
_DEFAULT_HINT = 'Write key = "text".'
_HINTS = {
    "[\u201c\u201d\u201e\u2018\u2019\u201a\xab\xbb]": 'Use straight quotes: "so".',
    r"=\s*[\u2010-\u2015\u2212]\s*[0-9]": "Use a plain minus sign: -12.",
    r"=\s*[-+]?[0-9]+,[0-9]+\s*(#|$)": "Use a point in a number: 4.5.",
    r'"[A-Za-z]:\\': "Put a path with backslashes in single quotes: 'C:\\so'.",
}


def decode(content: bytes, path: Path) -> dict[str, Any]:
    text = _BOOLEAN.sub(
        lambda found: found[1] + found[2].lower(), files.decode_user_text(content, path)
    )
    try:
        table = tomllib.loads(text)
        if files.NON_UTF8.search(text) and files.NON_UTF8.search(_all_text(table)):
            raise files.not_utf8(path)
    except tomllib.TOMLDecodeError as error:
        line = _line_of(error, text)
        if files.NON_UTF8.search(line.partition("#")[0]):
            raise files.not_utf8(path) from None
        hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, line))
        raise MsnetError(f"{path}: {error}. {next(hints, _DEFAULT_HINT)}") from None
    except (RecursionError, ValueError):
        raise MsnetError(f"{path} is nested too deep, or holds too long a number.") from None
    return table


def _all_text(table: dict[str, Any]) -> str:
    return json.dumps(table, ensure_ascii=False, default=str)


def _line_of(error: tomllib.TOMLDecodeError, text: str) -> str:
    number = re.search(r"at line (\d+)", str(error))
    return text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
