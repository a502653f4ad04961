"""The event: an immutable message with a date and a port."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import msgspec

from msnet_protocol.midi.kinds import KINDS, MAX_EVENT_BYTES, KindName, is_well_formed, kind_of


class _EventFieldDescriptor:
    """An attribute that reads the field of the same name from the event's bytes."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, event: Event | None, owner: type) -> int:
        if event is None:
            return self  # type: ignore[return-value]
        kind = kind_of(event.raw)
        if self._name not in kind.fields:
            raise AttributeError(f"a {kind.name} event has no {self._name}")
        return kind.fields[self._name].read(event.raw)


# Events hold no references, so the collector need not track a million pending ones.
class Event(msgspec.Struct, frozen=True, gc=False, array_like=True):
    """A message, its date in microseconds (0 means "now") and its port (0 to 255)."""

    raw: bytes
    date: int = 0
    port: int = 0

    channel = _EventFieldDescriptor()
    note = _EventFieldDescriptor()
    velocity = _EventFieldDescriptor()
    duration = _EventFieldDescriptor()
    control = _EventFieldDescriptor()
    parameter = _EventFieldDescriptor()
    value = _EventFieldDescriptor()
    program = _EventFieldDescriptor()
    pitch = _EventFieldDescriptor()
    frame_type = _EventFieldDescriptor()
    frame_value = _EventFieldDescriptor()
    pos = _EventFieldDescriptor()
    song = _EventFieldDescriptor()
    tag = _EventFieldDescriptor()

    @property
    def type(self) -> KindName:
        return kind_of(self.raw).name

    @property
    def data(self) -> bytes:
        """The payload of a sysex (without F0 and F7), stream, meta, private or ump event."""
        kind = kind_of(self.raw)
        if not kind.has_data:
            raise AttributeError(f"a {kind.name} event has no data")
        return self.raw[1:-1] if kind.name == "sysex" else self.raw[kind.size :]

    @classmethod
    def make(cls, type: KindName, /, *, date: int = 0, port: int = 0, **fields: Any) -> Event:
        """Build an event of any type. A field that is left out is 0."""
        if type not in KINDS:
            raise ValueError(f"no event type {type!r}; the types are {', '.join(KINDS)}")
        kind = KINDS[type]
        raw = bytearray(kind.head.ljust(kind.size, b"\0"))
        data = _checked_data(type, fields.pop("data", b"")) if kind.has_data else b""
        for name in fields.keys() - kind.fields.keys():
            raise TypeError(f"a {type} event has no {name}")
        for name, field in kind.fields.items():
            field.write(raw, in_range(name, fields.get(name, 0), field.low, field.high))
        whole = b"\xf0" + data + b"\xf7" if type == "sysex" else bytes(raw) + data
        return cls.from_bytes(whole, date=date, port=port)

    @classmethod
    def from_bytes(cls, raw: Iterable[int], *, date: int = 0, port: int = 0) -> Event:
        """Wrap the bytes of exactly one message."""
        raw = bytes(raw)
        if len(raw) > MAX_EVENT_BYTES:
            raise ValueError(f"an event of {len(raw)} bytes is over the limit of {MAX_EVENT_BYTES}")
        if not is_well_formed(raw):
            raise ValueError(f"'{raw[:16].hex(' ')}' is not one whole MIDI message")
        return cls(raw, in_range("date", date, -(2**62), 2**62), in_range("port", port, 0, 255))

    def fields(self) -> dict[str, int | bytes]:
        kind = kind_of(self.raw)
        numbers = {name: field.read(self.raw) for name, field in kind.fields.items()}
        return {**numbers, "data": self.data} if kind.has_data else {**numbers}

    def copy(self, **changes: Any) -> Event:
        """Return the same event with some fields, its date or its port changed."""
        date, port = changes.pop("date", self.date), changes.pop("port", self.port)
        if not changes:
            return Event.from_bytes(self.raw, date=date, port=port)
        return Event.make(self.type, date=date, port=port, **self.fields() | changes)

    def __repr__(self) -> str:
        stamps = {"date": self.date, "port": self.port}
        shown = self.fields() | {name: value for name, value in stamps.items() if value}
        arguments = [repr(self.type), *(f"{name}={value!r}" for name, value in shown.items())]
        return f"Event.make({', '.join(arguments)})"


def in_range(name: str, value: int, low: int, high: int) -> int:
    if not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not low <= value <= high:
        raise ValueError(f"{name} {value} is out of range: it goes from {low} to {high}")
    return int(value)


def _checked_data(type: str, data: Iterable[int]) -> bytes:
    data = bytes(data)
    if type == "sysex" and not data.isascii():
        raise ValueError(f"sysex data holds {max(data)}: its bytes go from 0 to 127")
    return data
