"""What a node and the programs of its machine say over the local socket.

Each frame is a 32-bit length and one MessagePack message.
"""

from collections.abc import Iterator
from typing import Any

import msgspec

from msnet.errors import MsnetError
from msnet.model.change import Change
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.tape import Tape

MAX_FRAME_BYTES = 40 * 2**20
BATCH = 128  # events in a frame, so that one frame never keeps the node busy for long


class _Message(msgspec.Struct, tag=True, array_like=True):
    pass


class Call(_Message):
    """Run a command, on `host` if one is named."""

    id: int
    command: str
    arguments: dict[str, Any]
    host: str | None = None


class Reply(_Message):
    id: int
    result: Any = None
    error: str | None = None

    def unwrap(self) -> Any:
        if self.error is not None:
            raise MsnetError(self.error)
        return self.result


class Events(_Message):
    """Sent by a client, or delivered to it."""

    client: int
    events: list[Event]


class Changed(_Message):
    changes: list[Change]


class TapeMoved(_Message):
    tape: Tape


class Overflow(_Message):
    """Events were dropped: the program's own if `is_sending`, else those meant for it."""

    text: str
    is_sending: bool


Message = Call | Reply | Events | Changed | TapeMoved | Overflow

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Message).decode


def frame(message: Message) -> bytes:
    body = _encode(message)
    return len(body).to_bytes(4) + body


def batches(events: list[Event]) -> Iterator[list[Event]]:
    start = size = 0
    for index, event in enumerate(events):
        if index - start == BATCH or size > 2**16:
            yield events[start:index]
            start, size = index, 0
        size += len(event.raw)
    if events:
        yield events[start:]


def decode(body: bytes | bytearray) -> Message:
    try:
        message: Message = _decode(body)
    except (msgspec.DecodeError, UnicodeError, RecursionError, OverflowError) as error:
        raise MsnetError(f"a malformed message came on the local socket: {error}") from None
    return message


class Frames:
    """Cuts a byte stream into frames."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def next(self) -> bytearray | None:
        size = int.from_bytes(self._buffer[:4])
        if size > MAX_FRAME_BYTES:
            raise MsnetError(f"a frame of {size} bytes is over the limit of {MAX_FRAME_BYTES}")
        if len(self._buffer) < 4 + size:
            return None
        body = self._buffer[4 : 4 + size]
        del self._buffer[: 4 + size]
        return body
