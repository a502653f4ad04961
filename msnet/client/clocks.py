"""The two timelines that a client can choose, as its own process sees them."""

from collections.abc import Callable

from msnet.kernel.timeline import WakeUpTimer
from msnet_netdriver.timer import open_timer
from msnet_protocol.midi.tape import TimeCodePosition
from msnet_protocol.units import NEVER


class SteadyClock:
    """The node's clock."""

    def __init__(self, node_now: Callable[[], int], offset: int) -> None:
        self.node_now = node_now
        self._offset = offset
        self._date = NEVER

    def now(self) -> int:
        return self.node_now()

    def open_alarm(self, callback: Callable[[], None]) -> WakeUpTimer:
        self._timer = open_timer(callback)
        return self

    def set(self, date: int) -> None:
        self._timer.set(date if date >= NEVER else date - self._offset)

    def close(self) -> None:
        self._timer.close()


class TimeCodeFollowingClock(SteadyClock):
    """The position of the tape whose time code the node follows."""

    tape = TimeCodePosition()

    def now(self) -> int:
        return self.tape.position_at(self.node_now())

    def set(self, date: int) -> None:
        self._date = date
        if date >= NEVER or not self.tape.speed:
            super().set(NEVER)
        else:
            super().set(self.tape.date_of(date))

    def move(self, tape: TimeCodePosition) -> None:
        self.tape = tape
        self.set(self._date)
