"""A slot's output: through the pacer, to the device, and into the held-notes file."""

import logging
from collections import deque
from collections.abc import Callable

from msnet.drivers.device import DeviceError, DeviceTraits, OutputQueue
from msnet.drivers.slots.held_notes_file import OPEN_SYSEX, HeldNotesFile
from msnet.drivers.slots.opener import DeviceOpener
from msnet.drivers.slots.pacer import OutputPacer, OutputRateLimit
from msnet.kernel.timeline import TimedCallScheduler
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import Key, is_release_message, key_of, release_of
from msnet_protocol.units import MS, SECOND

STALL_TIMEOUT = 10 * SECOND  # with a stalled device that is no longer patched
_UNPLUG_LAG = 100 * MS  # before an unplugging is noticed, in which a release may have been lost
_MAX_RECENT_RELEASES = 256

log = logging.getLogger(__name__)


class DeviceOutput:
    """The output side of a slot. `write` may raise DeviceError."""

    def __init__(
        self,
        timeline: TimedCallScheduler,
        write: Callable[[Event], None],
        traits: DeviceTraits,
        pace: OutputRateLimit,
        held_file: HeldNotesFile,
        opener: DeviceOpener,
        on_stall: Callable[[bool], None],
        on_drop: Callable[[str], None],
        on_pending_release: Callable[[], None],
    ) -> None:
        self.accepted_bytes = 0  # not counting real-time messages that overtake the queue
        self.pending_releases: dict[Key, int] = {}  # how many of each wait for the device
        self._sysex_end = traits.sysex_end
        self._timeline = timeline
        self._write = write
        self._held_file = held_file
        self._opener = opener
        self._on_drop = on_drop
        self._on_pending_release = on_pending_release
        self._pacer = None
        if pace.bytes_a_second or pace.piece_bytes or traits.probe:
            self._pacer = OutputPacer(
                timeline, self._write_now, pace, traits.probe, on_stall, on_drop
            )
        self._queues: list[OutputQueue] = [each for each in (self._pacer, traits.queue) if each]
        self._recent_releases = deque[tuple[int, Key]](
            maxlen=_MAX_RECENT_RELEASES * traits.is_hardware
        )

    def put(self, event: Event) -> None:
        # A release must stay behind a note that waits, even while the device fails.
        if not self._opener.use() and not (self._pacer and self._pacer.has_queue):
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

    def is_draining(self) -> bool:
        since = self._pacer.stalled_since if self._pacer else None
        return self.backlog() > 0 and (
            since is None or self._timeline.now() - since < STALL_TIMEOUT
        )

    def set_surface(self, is_surface: bool) -> None:
        """Set whether the device is a control surface, whose notes are never released."""
        self._held_file.tracks_notes = not is_surface
        if is_surface:
            self.pending_releases = {key: 1 for key in self.pending_releases if key == OPEN_SYSEX}
            self._recent_releases.clear()
            self._held_file.forget(list(self._held_file.held.strikes))

    def add_pending_releases(self, leftovers: dict[Key, int]) -> None:
        """Add what the held-notes file says was left held to the pending releases."""
        if leftovers.pop(OPEN_SYSEX, 0):
            self.pending_releases[OPEN_SYSEX] = 1
        if not self._held_file.tracks_notes:
            self._held_file.forget(leftovers)
            return
        for key, strikes in leftovers.items():
            self._held_file.held.add(key, strikes)
        self.pending_releases |= leftovers

    def send_pending_releases(self) -> None:
        """Send the pending releases, undated, so that a port keeps them until someone listens."""
        pending, self.pending_releases = self.pending_releases, {}
        if pending.pop(OPEN_SYSEX, 0) and self._held_file.is_inside_sysex:
            self._write_now(Event(self._sysex_end))
        for key in sorted(pending):
            for _ in range(pending[key]):
                self.put(release_of(key))

    def wind_down(self) -> None:
        for queue in self._queues:
            queue.wind_down()

    def close(self, is_still_there: bool) -> bool:
        """Release held notes if the device is there, and return whether a dump was cut short."""
        stalled_since = self._pacer.stalled_since if self._pacer else None
        is_cut_short = self._pacer is not None and self._pacer.close(is_still_there)
        if not is_still_there:
            since = (stalled_since or self._timeline.now()) - _UNPLUG_LAG
            self._held_file.mark_held(key for at, key in self._recent_releases if at >= since)
        elif self._opener.is_open:
            for key, strikes in sorted(self._held_file.held.strikes.items()):
                for _ in range(strikes):
                    self._write_now(release_of(key))
        self._held_file.close()
        return is_cut_short

    def _write_now(self, event: Event) -> bool:
        try:
            if self._opener.is_open:
                self._write(event)
        except DeviceError as error:
            self._opener.fail(error)
        except OSError as error:
            cause = f"cannot be written to ({error.strerror or error})"
            self._opener.fail(DeviceError(cause, "Check the device and its driver's settings."))
        except Exception:
            log.exception("a driver failed on an event")
            self._on_drop("device_unavailable")
            return False
        if not self._opener.is_open:
            self._drop(event)
            return False
        key = self._held_file.follow(event.raw)
        if key and self._recent_releases.maxlen and is_release_message(event.raw):
            self._recent_releases.append((self._timeline.now(), key))
        return True

    def _drop(self, event: Event) -> None:
        held = self._held_file.held
        breaks_sysex = self._held_file.is_inside_sysex and event.raw[0] < 0xF8
        if breaks_sysex and OPEN_SYSEX not in self.pending_releases:
            self.pending_releases[OPEN_SYSEX] = 1
            self._on_pending_release()
        for release in held.released_by(event) if event.raw[0] >= 0x80 else ():
            if key := key_of(release.raw):
                self.pending_releases[key] = held.strikes[key]
                self._on_pending_release()
        self._on_drop("device_unavailable")
