"""A program change waits for the dumps before it, and what follows it waits too.

Otherwise a synth would take up its old sound, and only then get the new bank.
"""

from collections import deque
from collections.abc import Callable

from msnet_protocol.lan.reliable.ordered_messages import MAX_QUEUED_BYTES, is_message
from msnet_protocol.midi.channel import BANK
from msnet_protocol.midi.kinds import EXTENDED
from msnet_protocol.midi.plain import instant_messages

_BOOKKEEPING_BYTES = 256

Sending = Callable[[], None]


def chooses_sound(raw: bytes) -> bool:
    if raw[0] == EXTENDED:
        return any(map(chooses_sound, instant_messages(raw)))
    return raw[0] & 0xF0 == 0xC0 or (raw[0] & 0xF0 == 0xB0 and raw[1] in BANK)


class ProgramChangeQueue:
    """`has_dumps` says whether a source has any that the other host has not confirmed."""

    def __init__(self, has_dumps: Callable[[int], bool]) -> None:
        self.queues: dict[int, deque[tuple[Sending, bool, int]]] = {}  # by source
        self._has_dumps = has_dumps
        self._bytes = 0
        self._barred: set[int] = set()  # the sources of which nothing may pass

    def lets_pass(self, source: int, raw: bytes) -> bool:
        """Clock, time code and cues do, but not once a song position or a reset waits."""
        if raw[0] in (0xF2, 0xFF):
            self._barred.add(source)
        is_real_time = raw[0] >= 0xF8 or raw[0] == 0xF1 or (raw[0] == 0xF0 and not is_message(raw))
        return is_real_time and source not in self._barred

    def add(self, source: int, sending: Sending, is_choice: bool, size: int) -> None:
        self.queues.setdefault(source, deque()).append((sending, is_choice, size))
        self._bytes += size + _BOOKKEEPING_BYTES
        if self._bytes > MAX_QUEUED_BYTES:  # better out of order than lost
            self.let_through(is_forced=True)

    def let_through(self, is_forced: bool = False) -> None:
        for source, queue in list(self.queues.items()):
            while queue and (is_forced or not queue[0][1] or not self._has_dumps(source)):
                sending, _, size = queue.popleft()
                self._bytes -= size + _BOOKKEEPING_BYTES
                sending()
            if not queue:
                del self.queues[source]
                self._barred.discard(source)
