"""Active sensing: a source that has sent FE promises never to be silent for long."""

from collections.abc import Callable

from msnet.kernel.timeline import Timeline
from msnet_protocol.units import MS

ACTIVE_SENSING = 0xFE
# MIDI asks senders for a byte every 300 ms, and some take all of that. It allows receivers 330.
SILENCE_TIME = 330 * MS
_SECOND_LOOK = 30 * MS


class ActiveSensingWatchdog:
    def __init__(self, timeline: Timeline, on_silence: Callable[[], None]) -> None:
        self.is_promised = False
        self._timeline = timeline
        self._on_silence = on_silence
        self._alive_at = 0

    def note_promise(self) -> None:
        if not self.is_promised:
            self.is_promised = True
            self.note_alive()
            self._look_at(self._alive_at + SILENCE_TIME)

    def note_alive(self) -> None:
        if self.is_promised:
            self._alive_at = self._timeline.now()

    def _look_at(self, date: int) -> None:
        self._timeline.at(date, self._look, date)

    def _look(self, date: int) -> None:
        now = self._timeline.now()
        if now < self._alive_at + SILENCE_TIME:
            self._look_at(self._alive_at + SILENCE_TIME)
        elif now - date > _SECOND_LOOK:  # we stood still ourselves, and its bytes may be unread
            self._look_at(now + _SECOND_LOOK)
        else:
            self.is_promised = False
            self._on_silence()
