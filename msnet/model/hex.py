"""Parses messages that are given as bytes, or as hex text."""

import re
from collections.abc import Iterable

from msnet.errors import MsnetError
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.stream import MidiByteStreamParser

_COMMENT = r"#.*|//.*|/\*(?s:.*?)(?:\*/|\Z)|^[ \t]*;.*"
_WORD = r"(?P<word>(?:[^\s,;#/]|/(?![/*]))+)"
_TOKEN = re.compile(f"{_COMMENT}|{_WORD}", re.MULTILINE)
_TOKEN_OR_COMMENT = re.compile(f"{_COMMENT}|;(?P<comment>.*)|{_WORD}", re.MULTILINE)
_HEX = re.compile(r"(?:0x|\$)?([0-9a-f]|(?:[0-9a-f]{2})+)h?", re.IGNORECASE)
_LIKE_A_BYTE = re.compile(r"(?:0x|\$)?(?:\d\w|\w\d|[a-f]{2})h?", re.IGNORECASE)


def parse_hex_messages(text: str, origin: str) -> list[Event]:
    """Parse hex text into events. A semicolon may separate bytes, or begin a comment."""
    try:
        return parse_messages(parse_hex(text, origin), origin)
    except MsnetError:
        comments = [
            token["comment"] for token in _TOKEN_OR_COMMENT.finditer(text) if token["comment"]
        ]
        if not comments or any(map(_is_mostly_bytes, comments)):  # then a typo would cut a dump
            raise
    return parse_messages(_bytes_of(_TOKEN_OR_COMMENT.finditer(text), origin), origin)


def parse_hex(text: str, origin: str) -> bytes:
    """Parse bytes as people write them: `F0 7D`, `f07d`, `0xF0, 0x7D`, `F0h`, with comments."""
    return _bytes_of(_TOKEN.finditer(text), origin)


def _bytes_of(tokens: Iterable[re.Match[str]], origin: str) -> bytes:
    content = bytearray()
    for token in (token for token in tokens if token["word"]):
        if not (found := _HEX.fullmatch(token[0])):
            line = token.string.count("\n", 0, token.start()) + 1
            place = f"{origin}, line {line}," if line > 1 else origin
            raise MsnetError(f"{token[0][:20]!r} in {place} is not hex. Write bytes like 90 3C 40.")
        content += bytes.fromhex(found[1].zfill(2))
    return bytes(content)


def _is_mostly_bytes(comment: str) -> bool:
    words = re.findall(r"[^\s,;]+", comment)
    return 2 * sum(bool(_LIKE_A_BYTE.fullmatch(word)) for word in words) > len(words)


def parse_messages(content: bytes, origin: str) -> list[Event]:
    """Parse all the bytes as whole messages, or raise: nothing damaged reaches an instrument."""
    parser = MidiByteStreamParser()
    messages = parser.feed(content)
    if parser.broken_sysex:
        problem = "a SysEx that is interrupted, or larger than 16 MB"
    elif parser.is_inside_message:
        problem = "a message that is cut short"
    elif parser.stray_bytes:
        problem = "bytes that belong to no message"
    elif not messages:
        problem = "no message"
    else:
        return [Event(raw) for raw in messages]
    raise MsnetError(
        f"{origin} holds {problem}. Give whole messages, like 90 3C 40 or F0 7D 01 F7."
    )
