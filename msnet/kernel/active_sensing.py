"""Detects that a source which sends Active Sensing (FE) has fallen silent."""

from collections.abc import Callable

from msnet.kernel.timeline import TimedCallScheduler
from msnet_protocol.units import MS

ACTIVE_SENSING = 0xFE
# MIDI asks senders for a byte every 300 ms, and some take all of that. It allows receivers 330.
SILENCE_TIMEOUT = 330 * MS
_RECHECK_DELAY = 30 * MS


class ActiveSensingWatchdog:
    def __init__(self, timeline: TimedCallScheduler, on_silence: Callable[[], None]) -> None:
        self.is_armed = False
        self._timeline = timeline
        self._on_silence = on_silence
        self._alive_at = 0

    def arm(self) -> None:
        if not self.is_armed:
            self.is_armed = True
            self.record_activity()
            self._check_at(self._alive_at + SILENCE_TIMEOUT)

    def record_activity(self) -> None:
        if self.is_armed:
            self._alive_at = self._timeline.now()

    def _check_at(self, date: int) -> None:
        self._timeline.at(date, self._check, date)

    def _check(self, date: int) -> None:
        now = self._timeline.now()
        if now < self._alive_at + SILENCE_TIMEOUT:
            self._check_at(self._alive_at + SILENCE_TIMEOUT)
        elif now - date > _RECHECK_DELAY:  # this process stalled: bytes may be unread
            self._check_at(now + _RECHECK_DELAY)
        else:
            self.is_armed = False
            self._on_silence()
