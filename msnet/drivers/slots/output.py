"""The way out of a slot: through the pacer, to the device, and into the ledger."""

from collections import deque
from collections.abc import Callable

from msnet.drivers.device import DeviceError, DeviceTraits, OutputQueue
from msnet.drivers.slots.held_notes_file import OPEN_SYSEX, HeldNotesFile
from msnet.drivers.slots.opener import DeviceOpener
from msnet.drivers.slots.pacer import OutputPace, OutputPacer
from msnet.kernel.timeline import Timeline
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import Key, key_of, lets_go, release_of
from msnet_protocol.units import MS, SECOND

STALL_TIMEOUT = 10 * SECOND  # with a stalled device that is no longer patched
_DOUBT_TIME = 100 * MS  # before an unplugging is noticed, in which a release may have been lost
_MAX_DOUBTED = 256


class DeviceOutput:
    """`write` may raise DeviceError."""

    def __init__(
        self,
        timeline: Timeline,
        write: Callable[[Event], None],
        traits: DeviceTraits,
        pace: OutputPace,
        held_file: HeldNotesFile,
        access: DeviceOpener,
        on_stall: Callable[[bool], None],
        on_drop: Callable[[str], None],
        on_owed: Callable[[], None],
    ) -> None:
        self.accepted_bytes = 0  # but for those that pass the others
        self.owed: dict[Key, int] = {}  # releases that wait for the device, with their number
        self._sysex_end = traits.sysex_end
        self._timeline = timeline
        self._write = write
        self._held_file = held_file
        self._access = access
        self._on_drop = on_drop
        self._on_owed = on_owed
        self._pacer = None
        if pace.bytes_a_second or pace.piece_bytes or traits.probe:
            self._pacer = OutputPacer(
                timeline, self._write_now, pace, traits.probe, on_stall, on_drop
            )
        self._queues: list[OutputQueue] = [each for each in (self._pacer, traits.queue) if each]
        self._doubted: deque[tuple[int, Key]] = deque(maxlen=_MAX_DOUBTED * traits.is_hardware)

    def put(self, event: Event) -> None:
        # A release must stay behind a note that waits, even while the device fails.
        if not self._access.use() and not (self._pacer and self._pacer.has_queue):
            self._drop(event)
            return
        if event.raw[0] < 0xF8 or (self._pacer and not self._pacer.lets_pass(event)):
            self.accepted_bytes += len(event.raw)
        if self._pacer:
            self._pacer.put(event)
        else:
            self._write_now(event)

    def backlog(self) -> int:
        return sum(queue.backlog() for queue in self._queues)

    def is_worth_waiting_for(self) -> bool:
        since = self._pacer.stalled_since if self._pacer else None
        return self.backlog() > 0 and (
            since is None or self._timeline.now() - since < STALL_TIMEOUT
        )

    def set_surface(self, is_surface: bool) -> None:
        """No release is ever owed to one."""
        self._held_file.follows_notes = not is_surface
        if is_surface:
            self.owed = {key: 1 for key in self.owed if key == OPEN_SYSEX}
            self._doubted.clear()
            self._held_file.forget(list(self._held_file.held.strikes))

    def owe(self, leftovers: dict[Key, int]) -> None:
        if leftovers.pop(OPEN_SYSEX, 0):
            self.owed[OPEN_SYSEX] = 1
        if not self._held_file.follows_notes:
            self._held_file.forget(leftovers)
            return
        for key, strikes in leftovers.items():
            self._held_file.held.add(key, strikes)
        self.owed |= leftovers

    def pay(self) -> None:
        """They are undated, so that a port keeps them until someone listens."""
        owed, self.owed = self.owed, {}
        if owed.pop(OPEN_SYSEX, 0) and self._held_file.is_inside_sysex:
            self._write_now(Event(self._sysex_end))
        for key in sorted(owed):
            for _ in range(owed[key]):
                self.put(release_of(key))

    def wind_down(self) -> None:
        for queue in self._queues:
            queue.wind_down()

    def close(self, is_still_there: bool) -> bool:
        """Say whether a dump was cut short."""
        stalled_since = self._pacer.stalled_since if self._pacer else None
        is_torn = self._pacer is not None and self._pacer.close(is_still_there)
        if not is_still_there:
            since = (stalled_since or self._timeline.now()) - _DOUBT_TIME
            self._held_file.doubt(key for date, key in self._doubted if date >= since)
        elif self._access.is_open:
            for key, strikes in sorted(self._held_file.held.strikes.items()):
                for _ in range(strikes):
                    self._write_now(release_of(key))
        self._held_file.close()
        return is_torn

    def _write_now(self, event: Event) -> bool:
        try:
            if self._access.is_open:
                self._write(event)
        except DeviceError as error:
            self._access.fail(error)
        if not self._access.is_open:
            self._drop(event)
            return False
        key = self._held_file.follow(event.raw)
        if key and self._doubted.maxlen and lets_go(event.raw):
            self._doubted.append((self._timeline.now(), key))
        return True

    def _drop(self, event: Event) -> None:
        held = self._held_file.held
        if self._held_file.is_inside_sysex and event.raw[0] < 0xF8 and OPEN_SYSEX not in self.owed:
            self.owed[OPEN_SYSEX] = 1
            self._on_owed()
        for release in held.released_by(event) if event.raw[0] >= 0x80 else ():
            if key := key_of(release.raw):
                self.owed[key] = held.strikes[key]
                self._on_owed()
        self._on_drop("device_unavailable")
