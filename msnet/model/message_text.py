"""Parses typed messages: hex, or the words of `describe`, in which defaults may be left out."""

import re
from typing import Any, NamedTuple

from msnet.errors import MsnetError, did_you_mean, printable
from msnet.model.describe import CUE_NUMBERS
from msnet.model.hex import parse_hex, parse_messages
from msnet.model.numbers import parse_note, parse_time
from msnet_protocol.midi import mmc, show_control, timecode
from msnet_protocol.midi.event import Event, in_range
from msnet_protocol.midi.kinds import KINDS
from msnet_protocol.midi.timecode import Timecode
from msnet_protocol.units import MS

_DEFAULTS = {"channel": 0, "velocity": 64}
_SHORT_FORMS = {"cc": "control_change", "pc": "program_change", "program": "program_change"}
_SHOW_WORDS = ("mmc", "msc", "timecode")
_FIRST_WORDS = [*(k.name for k in KINDS.values() if not k.has_data), "sysex", *_SHOW_WORDS]


class ParsedMidiText(NamedTuple):
    event: Event
    left_out: frozenset[str] = frozenset()  # the fields that were not given


def parse_events(text: str) -> list[Event]:
    messages = parse_message_text(text)
    for message in messages:
        for field in sorted(message.left_out.difference(_DEFAULTS)):
            raise MsnetError(f"{message.event.type} lacks its {field}. Add that number.")
    return [message.event for message in messages]


def parse_message_text(text: str) -> list[ParsedMidiText]:
    """Parse hex, or messages in words that are separated by commas."""
    first = _words_of(text.replace(",", " "))[:1] or [""]
    if first[0] not in _FIRST_WORDS:
        try:
            return [*map(ParsedMidiText, parse_messages(parse_hex(text, "the message"), "the hex"))]
        except MsnetError as error:
            word = _SHORT_FORMS.get(first[0], first[0])
            raise MsnetError(f"{error}{did_you_mean(word, _FIRST_WORDS)}") from None
    messages = []
    for part in filter(str.strip, text.split(",")):
        kind, *words = _words_of(part) or [""]
        try:
            messages += _read(kind, words)
        except ValueError as error:
            raise MsnetError(f"{printable(part.strip()[:60])}: {str(error).rstrip('.')}.") from None
    return messages


def _words_of(text: str) -> list[str]:
    """Split text into words, without the extras of `describe`. A unit joins its number."""
    text = re.sub(r"\([^()]*\)|\b[0-9]+ bytes:", " ", text.lower().replace("=", " "))
    text = re.sub(r"(?<=[a-z]{2})-(?=[a-z])", "_", text)
    return re.sub(r"(?<=[0-9])\s+(?=m?s\b)", "", text).split()


def _read(kind: str, words: list[str]) -> list[ParsedMidiText]:
    if kind not in _FIRST_WORDS:
        raise ValueError(f"a message begins with one of {', '.join(_FIRST_WORDS)}")
    port = _number("port", _take(words, "port") or "0", 0, 255)
    if kind == "sysex":
        data = parse_hex(" ".join(words), "the SysEx").removeprefix(b"\xf0").removesuffix(b"\xf7")
        return [ParsedMidiText(Event.make("sysex", data=data, port=port))]
    if kind not in _SHOW_WORDS:
        return [_with_fields(kind, words, port)]
    device = _number("device", _take(words, "device") or "127", 0, 127)
    read = {"mmc": _machine_commands, "msc": _cue, "timecode": _full_frame}[kind]
    return [ParsedMidiText(Event(raw, 0, port)) for raw in read(words, device)]


def _with_fields(kind: Any, words: list[str], port: int) -> ParsedMidiText:
    words[:] = re.sub(r"\bch(?:annel)? ?(?=[0-9])", "channel ", " ".join(words)).split()
    fields = KINDS[kind].fields
    given = {name: word for name in fields if (word := _take(words, name))}
    unnamed = [name for name in fields if name not in given and name != "channel"]
    if len(words) > len(unnamed):
        raise ValueError(f"that is too much. {kind} has {', '.join(fields) or 'no numbers'}")
    given |= dict(zip(unnamed, words, strict=False))
    values = {name: _DEFAULTS[name] for name in fields if name in _DEFAULTS}
    for name, word in given.items():
        if name == "note":
            values[name] = parse_note(word)
        elif name == "duration":
            values[name] = round(min(abs(parse_time(word, MS)), 2**40) * MS)
        elif name == "channel":
            values[name] = _number(name, word, 1, 16) - 1
        else:
            values[name] = _number(name, word, fields[name].low, fields[name].high)
    return ParsedMidiText(
        Event.make(kind, port=port, **values), frozenset(fields.keys() - given.keys())
    )


def _machine_commands(words: list[str], device: int) -> list[bytes]:
    commands: list[mmc.MmcCommand] = []
    fps = _take(words, "fps")
    while words or not commands:
        code = _choice("command", words.pop(0) if words else "", mmc.NAMES)
        is_locate = code == mmc.LOCATE
        commands.append(
            mmc.MmcCommand.locate(_position(words, fps)) if is_locate else mmc.MmcCommand(code)
        )
    return [command.message(device) for command in commands]


def _full_frame(words: list[str], device: int) -> list[bytes]:
    raw = timecode.full_frame(_position(words, _take(words, "fps")))
    if words:
        raise ValueError("that is too much. timecode has a position, fps and device")
    return [raw[:2] + bytes([device]) + raw[3:]]


def _position(words: list[str], fps: str) -> Timecode:
    text = words.pop(0) if words else ""
    rates = {f"{rate:g}": rate for rate in timecode.RATES}
    if fps and fps not in rates:
        raise ValueError(f"fps is one of {', '.join(rates)}")
    return Timecode.parse(text, rates.get(fps, 29.97 if ";" in text else 25))


def _cue(words: list[str], device: int) -> list[bytes]:
    word = _take(words, "format") or "all"
    formats = show_control.FORMATS
    format = _number("format", word, 0, 127) if word.isdigit() else _choice("format", word, formats)
    command = _choice("command", words.pop(0) if words else "", show_control.COMMANDS)
    named = [_take(words, name) for name in CUE_NUMBERS]
    numbers = [number or (words.pop(0) if words else "") for number in named]
    if words or not all(re.fullmatch(show_control.NUMBER, n) for n in numbers if n):
        raise ValueError("a cue, its list and its path are numbers such as 12.5")
    while numbers and not numbers[-1]:
        numbers.pop()
    return [show_control.ShowControlCommand(command, tuple(numbers), format, device).message()]


def _take(words: list[str], name: str) -> str:
    """Remove a name with its value, and return that. Empty if it is not there."""
    if name not in words:
        return ""
    if (place := words.index(name)) == len(words) - 1:
        raise ValueError(f"{name} lacks its number")
    del words[place]
    return words.pop(place)


def _number(name: str, word: str, low: int, high: int) -> int:
    if not re.fullmatch("[-+]?[0-9]{1,9}", word):
        raise ValueError(f"{name} is a number from {low} to {high}")
    return in_range(name, int(word), low, high)


def _choice(what: str, word: str, names: dict[int, str]) -> int:
    for code, name in names.items():
        if name == word:
            return code
    raise ValueError(f"its {what} is one of {', '.join(names.values())}")
