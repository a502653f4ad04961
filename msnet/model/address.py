"""Addresses: `host:folder/name`, and `host:folder/` for a folder's inner side.

Inside the program an address is always a string in canonical form: with its host, in NFC,
and with `:`, `/` and `%` escaped within names.
"""

import functools
import re
import unicodedata
from collections.abc import Iterable

from msnet.errors import MsnetError, is_printable, printable

MAX_NAME_LENGTH = 120
MAX_DEPTH = 16
MAX_PATH_BYTES = 240

_ESCAPES = {"%": "%25", ":": "%3A", "/": "%2F"}


def escape(name: str) -> str:
    return re.sub("[%:/]", lambda found: _ESCAPES[found[0]], name)


def unescape(part: str) -> str:
    return re.sub("%(25|3A|2F)", lambda found: chr(int(found[1], 16)), part, flags=re.IGNORECASE)


def checked_name(name: str) -> str:
    name = re.sub(r"[^\S\x00-\x1f\x85]", " ", unicodedata.normalize("NFC", name)).strip(" ")
    if not name:
        raise MsnetError("a name is empty. Write an address as host:name or host:folder/name.")
    if not is_printable(name):
        raise MsnetError(
            f"the name {printable(name)} holds an invisible character. Choose another."
        )
    if len(name) > MAX_NAME_LENGTH:
        raise MsnetError(
            f"the name {name[:20]}… is over the limit of {MAX_NAME_LENGTH} characters."
        )
    return name


def sanitized_name(name: str) -> str:
    """Make a name that a device or a remote peer chose fit for use."""
    return printable(unicodedata.normalize("NFC", name)[: MAX_NAME_LENGTH - 8], " ").strip() or "?"


@functools.lru_cache(4096)  # each change of scene checks the same names again
def parse(text: str, local_host: str) -> str:
    """Return the canonical form of a typed address. `host:` or `/` is the root's inner side."""
    host, colon, path = text.strip().partition(":")
    if not colon:
        host, path = local_host, host
    host = checked_name(host)
    if path == "/" or (colon and not path):
        return f"{host}:"
    parts = path.removesuffix("/").split("/")
    if len(parts) > MAX_DEPTH:
        raise MsnetError(f"{printable(text)} is nested deeper than the limit of {MAX_DEPTH}.")
    names = "/".join(escape(checked_name(unescape(part))) for part in parts)
    return f"{host}:{names}{'/' if path.endswith('/') else ''}"


def check(address: str) -> None:
    """Refuse what could not be the address of a client or a folder."""
    if parse(address, "") != address:
        raise MsnetError(f"{printable(address)} is misspelt. Write it as host:folder/name.")
    if not path_of(address):
        raise MsnetError(f"{address} has no name. Write it as name or folder/name.")
    if len(path_of(address).removesuffix("/").encode()) > MAX_PATH_BYTES:
        raise MsnetError(f"{address} is over the limit of {MAX_PATH_BYTES} bytes. Shorten it.")


def renamed(address: str, old: str, new: str) -> str:
    """Return the address after `old`, with all that is inside it, has become `new`."""
    return new + address[len(old) :] if address == old or address.startswith(old + "/") else address


def after_moves(address: str, moves: Iterable[tuple[str, str]]) -> str:
    """Return the address after each old one has become the new one, in turn."""
    for old, new in moves:
        address = renamed(address, old, new)
    return address


def on_renamed_host(address: str, old: str, new: str) -> str:
    return f"{new}:{path_of(address)}" if host_of(address) == old else address


def host_of(address: str) -> str:
    return address.partition(":")[0]


def path_of(address: str) -> str:
    return address.partition(":")[2]


def last_name(address: str) -> str:
    """Return the last name of the path, still escaped."""
    return path_of(address).removesuffix("/").rpartition("/")[2]


def enclosing_folder(address: str) -> str:
    """Return the inner side of the folder around an address; empty for the root of all hosts."""
    return address[: address.rfind("/") + 1]


def is_inner_side(address: str) -> bool:
    return address.endswith("/")
