"""An event as a line that a musician can read."""

from msnet_protocol.midi.event import Event

_PITCHES = ("C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B")
_SHOWN_BYTES = 16


def describe(event: Event) -> str:
    """Channels count from 1 here, as on an instrument's panel."""
    fields = event.fields()
    words = [f"{event.type:<15}"]
    if fields.pop("channel", None) is not None:
        words.append(f"ch {event.channel + 1:<2}")
    for name, value in fields.items():
        if isinstance(value, bytes):
            whole = event.raw if event.type == "sysex" else value
            more = " …" if len(whole) > _SHOWN_BYTES else ""
            words.append(f"{len(whole)} bytes: {whole[:_SHOWN_BYTES].hex(' ').upper()}{more}")
        elif name == "note":
            words.append(f"note {value} ({_PITCHES[value % 12]}{value // 12 - 1})")
        else:
            words.append(
                f"duration {value / 1000:g} ms" if name == "duration" else f"{name} {value}"
            )
    if event.port:
        words.append(f"port {event.port}")
    return "  ".join(words).rstrip()
