"""The queue that keeps a program change, and what follows it, behind earlier dumps.

Otherwise a synth would load its old sound, and only then get the new bank.
"""

from collections import deque
from collections.abc import Callable

from msnet_protocol.lan.reliable.ordered_messages import MAX_QUEUED_BYTES, is_ordered
from msnet_protocol.midi.channel import BANK
from msnet_protocol.midi.kinds import EXTENDED
from msnet_protocol.midi.plain import instant_messages

_BOOKKEEPING_BYTES = 256

SendAction = Callable[[], None]


def selects_program(raw: bytes) -> bool:
    if raw[0] == EXTENDED:
        return any(map(selects_program, instant_messages(raw)))
    return raw[0] & 0xF0 == 0xC0 or (raw[0] & 0xF0 == 0xB0 and raw[1] in BANK)


class ProgramChangeHoldQueue:
    """The held-back events of each source. `has_dumps` says if it has unconfirmed dumps."""

    def __init__(self, has_dumps: Callable[[int], bool]) -> None:
        self.queues: dict[int, deque[tuple[SendAction, bool, int]]] = {}  # by source
        self._has_dumps = has_dumps
        self._bytes = 0
        self._blocked: set[int] = set()  # the sources of which nothing may overtake

    def may_overtake(self, source: int, raw: bytes) -> bool:
        """Return True for clock, time code and cues, unless a song position or a reset waits."""
        if raw[0] in (0xF2, 0xFF):
            self._blocked.add(source)
        is_real_time = raw[0] >= 0xF8 or raw[0] == 0xF1 or (raw[0] == 0xF0 and not is_ordered(raw))
        return is_real_time and source not in self._blocked

    def add(self, source: int, send: SendAction, is_program: bool, size: int) -> None:
        self.queues.setdefault(source, deque()).append((send, is_program, size))
        self._bytes += size + _BOOKKEEPING_BYTES
        if self._bytes > MAX_QUEUED_BYTES:  # better out of order than lost
            self.send_ready(is_forced=True)

    def send_ready(self, is_forced: bool = False) -> None:
        for source, queue in list(self.queues.items()):
            while queue and (is_forced or not queue[0][1] or not self._has_dumps(source)):
                send, _, size = queue.popleft()
                self._bytes -= size + _BOOKKEEPING_BYTES
                send()
            if not queue:
                del self.queues[source]
                self._blocked.discard(source)
