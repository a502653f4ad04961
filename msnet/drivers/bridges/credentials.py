"""The secret and the passwords of a Network MIDI 2.0 bridge. These never leave this host."""

import os
from pathlib import Path

from msnet.errors import MsnetError
from msnet.system import files
from msnet_protocol.midi2.authentication import Credentials

MAX_USERS = 256
_MAX_FILE_BYTES = 2**16
_MAX_TEXT_BYTES = 200


def read_credentials(secret_file: Path | None, users_file: Path | None) -> Credentials:
    """Read the secret file and the users file. No error message quotes what they hold."""
    return Credentials(
        _read_secret(secret_file) if secret_file else "",
        _read_users(users_file) if users_file else {},
    )


def _read_secret(path: Path) -> str:
    lines = _lines_of(path)
    if len(lines) != 1:
        raise MsnetError(f"{path} has {len(lines)} lines. Write only the secret in it, on one.")
    return lines[0][1]


def _read_users(path: Path) -> dict[str, str]:
    passwords: dict[str, str] = {}
    for number, line in _lines_of(path):
        user, _, password = (part.strip() for part in line.partition(":"))
        if line.startswith("#"):
            continue
        if not user or not password:
            raise MsnetError(f"{path}, line {number}: write USER:PASSWORD, with neither empty.")
        if user in passwords:
            raise MsnetError(f"{path}, line {number}: that user is there already. Keep one line.")
        passwords[user] = password
    if not 0 < len(passwords) <= MAX_USERS:
        raise MsnetError(f"{path} has {len(passwords)} users. Give it 1 to {MAX_USERS}.")
    return passwords


def _lines_of(path: Path) -> list[tuple[int, str]]:
    if os.path.exists(path) and not os.path.isfile(path):  # noqa: PTH110, PTH113 - never raise
        raise MsnetError(f"{path} is not an ordinary file. Name one: it is read at each start.")
    lines = enumerate(map(str.strip, files.read_user_text(path, _MAX_FILE_BYTES).split("\n")), 1)
    found = [(number, line) for number, line in lines if line]
    for number, line in found:
        if files.NON_UTF8.search(line) and not (line.startswith("#") and len(found) > 1):
            raise files.not_utf8(path)
        if len(line.encode(errors="replace")) > _MAX_TEXT_BYTES:
            raise MsnetError(
                f"{path}, line {number}: it is over {_MAX_TEXT_BYTES} bytes. Shorten it."
            )
    return found
