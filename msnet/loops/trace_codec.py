"""The encoding of a loop trace, which crosses the network just ahead of its event."""

import msgspec

from msnet.loops.trace import FeedbackLoopTrace
from msnet_protocol.lan.reliable.ordered_messages import MESSAGE_TIMEOUT
from msnet_protocol.midi.event import Event

_MARK_BYTES = 16
MAX_WAITING = 1024


class _EncodedFeedbackTrace(msgspec.Struct, array_like=True):
    mark: bytes  # the start of its event
    age: int  # when that event plays
    lap: tuple[str, ...]
    laps: int
    loop: tuple[str, ...]


def encode(trace: FeedbackLoopTrace, event: Event, delay: int) -> bytes:
    age = event.date + delay - trace.started_at
    sent = _EncodedFeedbackTrace(event.raw[:_MARK_BYTES], age, trace.lap, trace.laps, trace.loop)
    return msgspec.msgpack.encode(sent)


class PendingFeedbackTraces:
    """Received traces whose events have not come yet. That of a lost event is dropped in time."""

    def __init__(self) -> None:
        self._traces: dict[tuple[str, int, bytes], list[tuple[int, FeedbackLoopTrace]]] = {}
        self.count = 0

    def add(self, host: str, source: int, date: int, encoded: bytes) -> None:
        try:
            sent = msgspec.msgpack.decode(encoded, type=_EncodedFeedbackTrace)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            return
        if self.count >= MAX_WAITING:
            self._traces, self.count = {}, 0
        trace = FeedbackLoopTrace(date - sent.age, sent.lap, sent.laps, sent.loop)
        self._traces.setdefault((host, source, sent.mark), []).append((date, trace))
        self.count += 1

    def take(self, host: str, source: int, event: Event) -> FeedbackLoopTrace | None:
        key = host, source, event.raw[:_MARK_BYTES]
        if not (traces := self._traces.get(key)):
            return None
        # Earlier ones with the same mark belonged to events that were dropped.
        place = min(range(len(traces)), key=lambda index: abs(traces[index][0] - event.date))
        date, trace = traces[place]
        del traces[: place + 1]
        self.count -= place + 1
        if not traces:
            del self._traces[key]
        return trace if abs(date - event.date) <= MESSAGE_TIMEOUT else None
