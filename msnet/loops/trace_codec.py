"""A trail as it crosses the network, just ahead of its event."""

import msgspec

from msnet.kernel.event_context import Trail
from msnet_protocol.lan.reliable.ordered_messages import PATIENCE
from msnet_protocol.midi.event import Event

_MARK_BYTES = 16
MAX_WAITING = 1024


class _SentTrail(msgspec.Struct, array_like=True):
    mark: bytes  # the start of its event
    age: int  # when that event plays
    lap: tuple[str, ...]
    laps: int
    loop: tuple[str, ...]


def encode(trail: Trail, event: Event, delay: int) -> bytes:
    age = event.date + delay - trail.started_at
    sent = _SentTrail(event.raw[:_MARK_BYTES], age, trail.lap, trail.laps, trail.loop)
    return msgspec.msgpack.encode(sent)


class WaitingTrails:
    """Those whose events have not come yet. If an event is lost, its trail is forgotten in time."""

    def __init__(self) -> None:
        self._trails: dict[tuple[str, int, bytes], list[tuple[int, Trail]]] = {}
        self.count = 0

    def add(self, host: str, source: int, date: int, encoded: bytes) -> None:
        try:
            sent = msgspec.msgpack.decode(encoded, type=_SentTrail)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            return
        if self.count >= MAX_WAITING:
            self._trails, self.count = {}, 0
        trail = Trail(date - sent.age, sent.lap, sent.laps, sent.loop)
        self._trails.setdefault((host, source, sent.mark), []).append((date, trail))
        self.count += 1

    def take(self, host: str, source: int, event: Event) -> Trail | None:
        key = host, source, event.raw[:_MARK_BYTES]
        if not (trails := self._trails.get(key)):
            return None
        # Earlier ones with the same mark belonged to events that were dropped.
        place = min(range(len(trails)), key=lambda index: abs(trails[index][0] - event.date))
        date, trail = trails[place]
        del trails[: place + 1]
        self.count -= place + 1
        if not trails:
            del self._trails[key]
        return trail if abs(date - event.date) <= PATIENCE else None
