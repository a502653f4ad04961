"""SysEx files, in binary or as hex text. Only whole dumps come out of them."""

import contextlib
import re
from pathlib import Path

from msnet.errors import MsnetError
from msnet.model.hex import parse_hex, parse_hex_messages, parse_messages
from msnet.system import files
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import MAX_EVENT_BYTES
from msnet_protocol.midi.smf.layout import Warn

MAX_SYX_BYTES = 64 * 2**20
_TIMING = b"\xf8\xfe"  # clock and active sensing, which may be caught inside a dump
_DUMP = re.compile(rb"\xf0[\0-\x7f\xf8\xfe]++\xf7(?![\0-\x7f]++\xf7)")  # else that F7 is damage
# A dump that runs into an F0 and another maker's id has a damaged byte. Both parts are its own.
_SPLIT = re.compile(rb"(?:\A|(?<=\xf7))\xf0([\0-\x7f])[\0-\x7f]{2,}+\xf0(?!\1)[\0-\x7f]*+\xf7")
_HARMLESS = bytes(range(0x80)) + b"\xff" + _TIMING  # headers, text and padding are mostly these


def is_syx(path: Path) -> bool:
    return path.suffix.lower() == ".syx"


def read(content: bytes, path: Path, warn: Warn, skips_broken: bool) -> list[Event]:
    try:
        if content.startswith(b"\xf0"):
            return parse_messages(content, str(path))
        return parse_hex_messages(files.decode_user_text(content, path), str(path))
    except MsnetError:
        if not files.is_binary(content) and not content.startswith(b"\xf0"):
            with contextlib.suppress(MsnetError):
                content = parse_hex(files.decode_user_text(content, path), str(path))
        if dumps := _salvage_dumps(content):
            _report_damage(dumps, content, path, warn, skips_broken)
            return dumps
        if not content.startswith(b"\xf0") and files.is_binary(content):
            raise MsnetError(f"{path} holds no whole SysEx. Get another copy.") from None
        raise


def _salvage_dumps(content: bytes) -> list[Event]:
    found = [dump.translate(None, _TIMING) for dump in _DUMP.findall(_SPLIT.sub(b"", content))]
    dumps = [Event(dump) for dump in found if 2 < len(dump) <= MAX_EVENT_BYTES]
    size = sum(len(dump.raw) for dump in dumps)
    # Any large file holds a few short runs that look like a dump.
    if not dumps or len(_DUMP.sub(b"", content).translate(None, _HARMLESS)) > max(32, size // 4):
        return []
    return dumps


def _report_damage(
    dumps: list[Event], content: bytes, path: Path, warn: Warn, skips_broken: bool
) -> None:
    broken = max(content.count(b"\xf0"), content.count(b"\xf7")) - len(dumps)
    share = f"{broken} of {broken + len(dumps)}"
    if broken and not skips_broken:
        raise MsnetError(
            f"{path} holds broken dumps: {share}. Get another copy, or send only the whole ones "
            "with `msnet send --force`."
        )
    outside = len(content) - sum(len(dump.raw) for dump in dumps)
    warn(
        f"holds broken dumps, which are left out: {share}"
        if broken
        else f"holds {outside} bytes outside its dumps, which are left out"
    )
