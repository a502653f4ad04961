"""Components with a position, which obey start, stop, continue, song position and MMC."""

from msnet.components.component import Component
from msnet.components.settings import Flag
from msnet.kernel.timeline import Task
from msnet_protocol.midi import timecode
from msnet_protocol.midi.event import Event
from msnet_protocol.units import SECOND

MMC_STOP, MMC_PLAY, MMC_DEFERRED_PLAY, MMC_REWIND = 0x01, 0x02, 0x03, 0x05
MMC_RECORD, MMC_RECORD_EXIT, MMC_PAUSE, MMC_LOCATE = 0x06, 0x07, 0x09, 0x44
_STALL = 1 * SECOND


def mmc_command(raw: bytes) -> int | None:
    return raw[4] if len(raw) >= 6 and raw[:2] == b"\xf0\x7f" and raw[3] == 0x06 else None


class Transported(Component):
    """A subclass says what happens at each step; this class keeps the steps from drifting."""

    running = Flag(True, "Whether it runs. Start, stop, continue and MMC change this too.")

    def locate(self, time: int, date: int) -> None:
        """Go to `time` microseconds from the beginning."""
        raise NotImplementedError

    def time_of_beat(self, beat: float) -> int:
        raise NotImplementedError

    def step(self, date: int) -> float | None:
        """Play what is due, and return the time to the next step; None at the end."""
        raise NotImplementedError

    def moved(self, date: int) -> None:
        """Called when it has started or stopped."""

    def start(self) -> None:
        self._next_step: Task | None = None
        self._schedule(self.now())

    def changed(self, key: str) -> None:
        if key == "running":
            self._roll(self.now())

    def receive(self, event: Event) -> None:
        command, date = mmc_command(event.raw), event.date
        if event.type == "start":
            self._jump(0, date, True)
        elif event.type == "songpos":
            self._jump(self.time_of_beat(event.pos / 4), date, self.running)
        elif command == MMC_REWIND:
            self._jump(0, date, False)
        elif command == MMC_LOCATE and len(event.raw) >= 12:
            if position := timecode.unpack(event.raw[7:11]):
                self._jump(position.date, date, False)
        elif event.type == "continue" or command in (MMC_PLAY, MMC_DEFERRED_PLAY):
            self._set_running(True, date)
        elif event.type == "stop" or command in (MMC_STOP, MMC_PAUSE):
            self._set_running(False, date)

    def _jump(self, time: int, date: int, is_running_after: bool) -> None:
        self._set_running(False, date)
        self.locate(time, date)
        self._set_running(is_running_after, date)

    def _set_running(self, is_running: bool, date: int) -> None:
        if is_running != self.running:
            self.running = is_running
            self._note_changed()
            self._roll(date)

    def _roll(self, date: int) -> None:
        if self._next_step:
            self._next_step.cancel()
        self.moved(date)
        self._schedule(date)

    def _schedule(self, date: float) -> None:
        if self.running:
            self._next_step = self.call_at(round(date), self._step, date)

    def _step(self, date: float) -> None:
        if self.now() - date > _STALL:  # the machine slept: go on from here, without a burst
            date = self.now()
        wait = self.step(round(date))
        if wait is None:
            self._jump(0, round(date), False)
        else:
            self._schedule(date + wait)
