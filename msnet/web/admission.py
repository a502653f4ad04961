"""Access from another machine: the stored token, and the page's URL as a QR code."""

import re
import secrets
import socket
from urllib.parse import quote

import segno

from msnet.errors import MsnetError
from msnet.system import files
from msnet.system.home import ConfigAndStatePaths
from msnet_netdriver import interfaces

_MAGIC = "msnet-token-1"
_ANY_ADDRESS = ("0.0.0.0", "::")
_BLACK_ON_WHITE, _PLAIN = "\x1b[30;107m", "\x1b[0m"  # a camera needs that on any terminal
_HALF_BLOCKS = " ▄▀█"


def stored_token(home: ConfigAndStatePaths, is_renewed: bool) -> str:
    path = home.token_file
    if is_renewed or not path.exists():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise files.unwritable(path, error) from None
        files.write_atomically(path, f"{_MAGIC} {secrets.token_urlsafe(16)}\n".encode(), 0o600)
    if not (
        found := re.fullmatch(rf"\s*{_MAGIC}\s+(\S{{16,}})\s*", files.read_user_text(path, 4096))
    ):
        raise MsnetError(f"{path} holds no token. Make one with --new-token.")
    return found[1]


def url_of(host: str, port: int, token: str | None) -> str:
    name = socket.gethostname() if host in _ANY_ADDRESS else f"[{host}]" if ":" in host else host
    return f"http://{name}:{port}/" + (f"?token={quote(token)}" if token else "")


def urls_for_tablet(host: str, port: int, token: str) -> list[str]:
    """Return the page's URLs by IP address, since a tablet seldom knows the machine's name."""
    own = [each.address for each in interfaces.with_ipv4([])] if host == _ANY_ADDRESS[0] else [host]
    return [url_of(address, port, token) for address in own]


def qr_code(url: str) -> str:
    rows = [list(row) for row in segno.make_qr(url).matrix_iter(border=3)]
    pairs = zip(rows[::2], [*rows[1::2], [0] * len(rows)], strict=False)
    lines = ("".join(_HALF_BLOCKS[2 * a + b] for a, b in zip(*pair, strict=True)) for pair in pairs)
    return "\n".join(f"{_BLACK_ON_WHITE}{line}{_PLAIN}" for line in lines)
