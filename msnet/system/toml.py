"""TOML for people: read with hints for common typing mistakes, and written in few lines."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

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


def line(key: str, value: object) -> str:
    """Write `key = value`. Of several tables in a list, each gets a line of its own."""
    if isinstance(value, list) and len(value) > 1 and isinstance(value[0], dict):
        rows = "".join(f"    {_inline(each)},\n" for each in value)
        return f"{_key(key)} = [\n{rows}]\n"
    return f"{_key(key)} = {_inline(value)}\n"


def _inline(value: object) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{_key(key)} = {_inline(each)}" for key, each in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")
