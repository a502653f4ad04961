"""Formats an event as a line that a musician can read."""

from msnet.model.numbers import note_name
from msnet_protocol.midi import mmc, show_control, timecode
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.tempo import TempoEstimator

CUE_NUMBERS = ("cue", "list", "path")
_SHOWN_BYTES = 16


class EventTextFormatter:
    """A formatter for a stream. It adds what no one event says: the tempo and the time code."""

    def __init__(self) -> None:
        self._tempo = TempoEstimator()
        self._nibbles: list[int] = []

    def describe(self, event: Event) -> str:
        extra = ""
        if event.type == "clock":
            self._tempo.tick(event.date)
            extra = f"{self._tempo.bpm:.1f} bpm" if self._tempo.bpm else ""
        elif event.type == "quarter_frame":
            is_next = event.frame_type == len(self._nibbles)
            self._nibbles = [*self._nibbles, event.frame_value] if is_next else []
            if len(self._nibbles) == 8:
                position, self._nibbles = timecode.read_quarter_frames(self._nibbles), []
                extra = f"timecode {position}, {position.fps:g} fps" if position else ""
        return f"{describe(event):<15}  ({extra})" if extra else describe(event)


def describe(event: Event) -> str:
    """Format one event. Channels count from 1 here, as on an instrument's panel."""
    kind, *words = _show_message(event.raw) or _any_event(event)
    return "  ".join([f"{kind:<15}", *words, *[f"port {event.port}"] * bool(event.port)]).rstrip()


def _show_message(raw: bytes) -> list[str]:
    device = [f"device {each}" for each in raw[2:3] if each != mmc.ALL_DEVICES]
    if position := timecode.read_full_frame(raw):
        return ["timecode", f"{position}  fps {position.fps:g}", *device]
    if cue := show_control.ShowControlCommand.read(raw):
        numbers = [f"{name} {n}" for name, n in zip(CUE_NUMBERS, cue.numbers, strict=False) if n]
        format = [f"format {show_control.FORMATS.get(cue.format, cue.format)}"]
        return ["msc", show_control.COMMANDS[cue.command], *numbers, *format, *device]
    commands = [_machine_command(each) for each in mmc.commands_in(raw)]
    return ["mmc", *commands, *device] if commands and all(commands) else []


def _machine_command(command: mmc.MmcCommand) -> str:
    if position := command.position:
        return f"locate {position}  fps {position.fps:g}"
    return "" if command.data else mmc.NAMES.get(command.code, "")


def _any_event(event: Event) -> list[str]:
    fields = event.fields()
    words = [str(event.type)]
    if fields.pop("channel", None) is not None:
        words.append(f"ch {event.channel + 1:<2}")
    for name, value in fields.items():
        if isinstance(value, bytes):
            whole = event.raw if event.type == "sysex" else value
            more = " …" if len(whole) > _SHOWN_BYTES else ""
            words.append(f"{len(whole)} bytes: {whole[:_SHOWN_BYTES].hex(' ').upper()}{more}")
        elif name == "note":
            words.append(f"note {value} ({note_name(value)})")
        else:
            words.append(
                f"duration {value / 1000:g} ms" if name == "duration" else f"{name} {value}"
            )
    return words
