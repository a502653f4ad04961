"""Load inside a node: users that play at full MIDI rate, and the sink that times their events.

They are hidden clients with random names, joined only to each other, so no instrument hears them.
"""

import secrets
from collections import Counter

from msnet.control.replies import LoadTestProgress
from msnet.kernel.client import KernelClient
from msnet.model.steps import Steps
from msnet.routing.router import RouteManager
from msnet_protocol.midi.event import Event
from msnet_protocol.units import FULL_RATE_INTERVAL, MS, SECOND

_LEASE = 15 * SECOND  # load ends by itself if whoever started it stops asking
_LEAD = 50 * MS
_VELOCITY = 99  # not the 64 of a repaired note-off, which the sink must not count
_PHRASE = [bytes([status, note, _VELOCITY]) for note in range(48, 80) for status in (0x90, 0x80)]
_EXACT_ERRORS = 1 * MS  # larger ones are counted to two digits, so that the table stays small


class LoadGenerator:
    """One node's part in one run."""

    def __init__(self, router: RouteManager) -> None:
        self.name = f"load-{secrets.token_hex(6)}"
        self.sent = 0
        self.is_closed = False
        self._router = router
        self._now = router.timeline.now
        self._errors: Counter[int] = Counter()
        self._users: list[KernelClient] = []
        self._playing = 0
        self.sink = router.open(self.name, "tool", self._measure_error, hidden=True)
        self._asked_at = self._now()
        self._check_lease()

    def add_users(self, count: int, sink: str) -> Steps[None]:
        for number in range(count):
            user = self._router.open(f"{self.name}-{number}", "tool", hidden=True)
            self._users.append(user)
            self._router.tap(user, (user.address, sink))
            yield

    def start(self, seconds: float) -> None:
        events = max(1, round(seconds * SECOND / FULL_RATE_INTERVAL))
        start, period = self._now() + 100 * MS, len(_PHRASE) * FULL_RATE_INTERVAL
        self._playing = len(self._users)
        for number, user in enumerate(self._users):
            date = start + period * number // len(self._users) + number
            self._router.timeline.at(date - _LEAD, self._play, (user, date, events))

    def report(self) -> LoadTestProgress:
        self._asked_at = self._now()
        return LoadTestProgress(self.sent, bool(self._playing), self._errors.total())

    def timing_errors(self) -> list[tuple[int, int]]:
        return list(self._errors.items())

    def close(self) -> None:
        self.is_closed = True
        self._router.steps.add(self._close_clients())

    def _close_clients(self) -> Steps[None]:
        for client in (*self._users, self.sink):
            client.close()
            yield

    def _play(self, work: tuple[KernelClient, int, int]) -> None:
        """Send one phrase, a little ahead of its dates, as a program would."""
        user, date, left = work
        if left <= 0 or self.is_closed:
            self._playing -= 1
            return
        count = min(left, len(_PHRASE))
        dates = range(date, date + count * FULL_RATE_INTERVAL, FULL_RATE_INTERVAL)
        user.send_all(list(map(Event, _PHRASE, dates)), lambda refusal: None)  # it counts as lost
        self.sent += count
        self._router.timeline.at(dates.stop - _LEAD, self._play, (user, dates.stop, left - count))

    def _measure_error(self, event: Event) -> None:
        if event.raw[-1] == _VELOCITY:
            error = self._now() - event.date
            self._errors[error if error < _EXACT_ERRORS else round(error, 2 - len(str(error)))] += 1

    def _check_lease(self) -> None:
        if self._now() >= self._asked_at + _LEASE:
            self.close()
        elif not self.is_closed:
            self._router.timeline.call_at(self._asked_at + _LEASE, self._check_lease)
