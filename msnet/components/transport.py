"""Components with a position, which obey start, stop, continue, song position and MMC."""

from msnet.components.component import Component
from msnet.components.settings import Flag, Number
from msnet.kernel.timeline import Task
from msnet_protocol.midi import mmc
from msnet_protocol.midi.event import Event
from msnet_protocol.units import SECOND

_MAX_LATENESS = 1 * SECOND


def mmc_device() -> Number[int]:
    return Number(0, 0, 127, "Its id for MMC, beside the call to all. 127 obeys any id.")


class StartStopComponent(Component):
    """A component that runs in steps. A subclass plays each; this class prevents drift."""

    running = Flag(
        True, "Whether it runs. Start, stop, continue and MMC change this too."
    ).outside_scenes()
    device: Number[int]  # each subclass declares it, since a setting's position is its MAG number

    def locate(self, time: int, date: int) -> None:
        """Go to `time` microseconds from the beginning."""
        raise NotImplementedError

    def locate_beat(self, beat: float, date: int) -> None:
        self.locate(self.time_of_beat(beat), date)

    def time_of_beat(self, beat: float) -> int:
        raise NotImplementedError

    def time_of_position(self, position: int) -> int:
        """Convert the date of a time code to a time in the song."""
        return position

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
            self._apply_running(self.now())

    def receive(self, event: Event) -> None:
        date = event.date
        if event.type == "start":
            self._jump(0, date, True)
        elif event.type == "songpos":
            was_running = self.running
            self._set_running(False, date)
            self.locate_beat(event.pos / 4, date)
            self._set_running(was_running, date)
        elif event.type in ("continue", "stop"):
            self._set_running(event.type == "continue", date)
        for command in mmc.commands_in(event.raw, self.device):
            self._handle_mmc(command, date)

    def _handle_mmc(self, command: mmc.MmcCommand, date: int) -> None:
        if command.code == mmc.REWIND:
            self._jump(0, date, False)
        elif position := command.position:
            self._jump(self.time_of_position(position.date), date, False)
        elif command.code in (mmc.PLAY, mmc.DEFERRED_PLAY):
            self._set_running(True, date)
        elif command.code in (mmc.STOP, mmc.PAUSE):
            self._set_running(False, date)

    def _jump(self, time: int, date: int, is_running_after: bool) -> None:
        self._set_running(False, date)
        self.locate(time, date)
        self._set_running(is_running_after, date)

    def _set_running(self, is_running: bool, date: int) -> None:
        if is_running != self.running:
            self.running = is_running
            self._report_own_change()
            self._apply_running(date)

    def _apply_running(self, date: int) -> None:
        if self._next_step:
            self._next_step.cancel()
        self.moved(date)
        self._schedule(max(date, self._sent_ahead_to))

    def _schedule(self, date: float) -> None:
        if self.running:
            lead = self._client.routes.lead() if self._look_ahead else 0
            self._next_step = self.call_at(round(date) - lead, self._step, date)

    def _step(self, date: float) -> None:
        if self.now() - date > _MAX_LATENESS:  # the machine slept: go on from here, without a burst
            date = self.now()
        wait = self.step(round(date))
        if wait is None:
            self._jump(0, round(date), False)
        else:
            self._schedule(date + wait)
