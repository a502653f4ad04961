"""Detects that a main has been silent for too long while its spare plays."""

from collections.abc import Callable

from msnet.kernel.timeline import TimedCallScheduler
from msnet_protocol.units import MS, NEVER

_GRACE = 40 * MS  # for two that are not quite in step


class FailoverSilenceTimer:
    """A timer that calls `on_end` with the spare, and the date of the main's last event."""

    def __init__(self, timeline: TimedCallScheduler, on_end: Callable[[str, int], None]) -> None:
        self._timeline = timeline
        self._on_end = on_end
        self._main_played_at = self._spare_played_at = -NEVER
        self._ends_at = NEVER

    def mark_main_played(self) -> None:
        self._main_played_at, self._ends_at = self._timeline.now(), NEVER

    def mark_spare_played(self, spare: str, limit: int) -> None:
        now, grace = self._timeline.now(), min(_GRACE, limit // 2)
        is_first = self._spare_played_at <= self._main_played_at + grace
        self._spare_played_at = now
        if self._ends_at == NEVER and now > self._main_played_at + grace:
            is_after_rest = is_first and now - self._main_played_at >= limit  # of both
            ends_at = now + limit if is_after_rest else self._main_played_at + limit
            self._ends_at = max(ends_at, now + grace)
            self._timeline.at(
                self._ends_at, self._check, (spare, now if is_first else -NEVER, grace)
            )

    def _check(self, watch: tuple[str, int, int]) -> None:
        spare, first_at, grace = watch
        if self._timeline.now() >= self._ends_at:
            self._ends_at = NEVER
            if self._spare_played_at > first_at + grace:  # one late chord is not playing on
                self._on_end(spare, self._main_played_at)
