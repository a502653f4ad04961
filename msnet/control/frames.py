"""The frames that a node and the programs of its machine exchange over the local socket.

Each frame is a 32-bit length and one MessagePack message. Calls and replies also cross between
nodes, without the length.
"""

from collections.abc import Iterator
from typing import Any, TypeVar

import msgspec

from msnet.control.request import ControlRequest, reply_type
from msnet.errors import MsnetError
from msnet.model.change import Change
from msnet.model.history import ChangeLabel
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.tape import TimeCodePosition

R = TypeVar("R")

MAX_FRAME_BYTES = 40 * 2**20
BATCH = 128  # events in a frame, so that one frame never keeps the node busy for long
_BATCH_BYTES = 2**16
_WRAPPER = Event.make("private", tag=0, data=b"").raw

_DECODE_ERRORS = (msgspec.DecodeError, UnicodeError, RecursionError, OverflowError)
_encode = msgspec.msgpack.Encoder().encode


class _ControlFrameBase(msgspec.Struct, array_like=True):
    pass


class RequestFrame(_ControlFrameBase, tag="Call"):
    """A request, for `host` if one is named."""

    id: int
    wire_name: str
    fields: msgspec.Raw
    host: str | None = None
    change: ChangeLabel | None = None  # that it is a part of

    @classmethod
    def of(
        cls,
        id: int,
        request: ControlRequest[Any],
        host: str | None = None,
        change: ChangeLabel | None = None,
    ) -> "RequestFrame":
        try:
            return cls(id, request.wire_name, msgspec.Raw(_encode(request)), host, change)
        except OverflowError:
            raise MsnetError("a number is too large.") from None

    def request(self, kind: type[ControlRequest[R]]) -> ControlRequest[R]:
        try:
            return msgspec.msgpack.decode(self.fields, type=kind)
        except _DECODE_ERRORS as error:
            raise MsnetError(str(error)) from None


class ReplyFrame(_ControlFrameBase, tag="Reply"):
    id: int
    result: msgspec.Raw = msgspec.Raw(_encode(None))
    error: str | None = None

    @classmethod
    def of(cls, id: int, result: object) -> "ReplyFrame":
        return cls(id, msgspec.Raw(_encode(result)))

    def unwrap(self, request: ControlRequest[R]) -> R:
        if self.error is not None:
            raise MsnetError(self.error)
        try:
            result: R = msgspec.msgpack.decode(self.result, type=reply_type(type(request)))
        except _DECODE_ERRORS as error:
            raise MsnetError(
                f"a node's answer makes no sense ({error}). If msnet was upgraded, restart it."
            ) from None
        return result


class EventsFrame(_ControlFrameBase, tag="Events"):
    """Events sent by a client, or delivered to it."""

    client: int
    events: list[Event]


class StudioChangesFrame(_ControlFrameBase, tag="Changed"):
    changes: list[Change]


class TimeCodeFrame(_ControlFrameBase, tag="TapeMoved"):
    tape: TimeCodePosition


class DroppedEventsFrame(_ControlFrameBase, tag="Overflow"):
    """A report of dropped events: the program's own if `is_sending`, else those meant for it."""

    text: str
    is_sending: bool


Message = (
    RequestFrame
    | ReplyFrame
    | EventsFrame
    | StudioChangesFrame
    | TimeCodeFrame
    | DroppedEventsFrame
)

_decode = msgspec.msgpack.Decoder(Message).decode


def encode(message: Message) -> bytes:
    return _encode(message)


def frame(message: Message) -> bytes:
    body = _encode(message)
    return len(body).to_bytes(4) + body


def of_events(client: int, events: list[Event]) -> bytes:
    """Encode events in as many frames as they need."""
    if len(events) <= BATCH:
        body = _encode(EventsFrame(client, events))
        if len(body) <= _BATCH_BYTES or len(events) == 1:
            return len(body).to_bytes(4) + body
    return b"".join([frame(EventsFrame(client, batch)) for batch in _batches(events)])


def _batches(events: list[Event]) -> Iterator[list[Event]]:
    start = size = 0
    for index, event in enumerate(events):
        if index - start == BATCH or size > _BATCH_BYTES:
            yield events[start:index]
            start, size = index, 0
        size += len(event.raw)
    if events:
        yield events[start:]


def wrap_with_source(source: str, event: Event) -> Event:
    """Wrap a monitored event together with the address of its source."""
    return Event(b"%b%b\0%b" % (_WRAPPER, source.encode(), event.raw), event.date, event.port)


def is_wrapped_with_source(event: Event) -> bool:
    return event.raw.startswith(_WRAPPER)


def unwrap_source(wrapped: Event) -> tuple[str, Event]:
    source, _, raw = wrapped.raw.removeprefix(_WRAPPER).partition(b"\0")
    return source.decode(), Event(raw, wrapped.date, wrapped.port)


def decode(body: bytes | bytearray) -> Message:
    try:
        message: Message = _decode(body)
    except _DECODE_ERRORS as error:
        raise MsnetError(f"a malformed message came on the local socket: {error}") from None
    return message


class ControlFrameReader:
    """A buffer that splits a byte stream into frames."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def next(self) -> bytearray | None:
        if not self._buffer:
            return None
        size = int.from_bytes(self._buffer[:4])
        if size > MAX_FRAME_BYTES:
            raise MsnetError(f"a frame of {size} bytes is over the limit of {MAX_FRAME_BYTES}")
        if len(self._buffer) < 4 + size:
            return None
        body = self._buffer[4 : 4 + size]
        del self._buffer[: 4 + size]
        return body
