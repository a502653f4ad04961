"""A slot: one input and output of a driver, seen by the kernel as a client."""

import contextlib
import functools
import logging
from collections.abc import Callable, Hashable
from threading import Thread

from msnet.drivers.device import DeviceError, DeviceTraits, PortDirection
from msnet.drivers.slots.held_notes_file import HeldNotesFile
from msnet.drivers.slots.input import DeviceInputParsers
from msnet.drivers.slots.opener import RETRY_TIME, DeviceOpener
from msnet.drivers.slots.output import DeviceOutput
from msnet.drivers.slots.pacer import OutputRateLimit
from msnet.errors import MsnetError, printable
from msnet.model.address import unescape
from msnet.model.directory import DeviceProblem
from msnet.routing.router import RouteManager
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import Key
from msnet_protocol.units import SECOND

STALLED = DeviceError("has stopped taking data", "See that it is running, or plug it in again.")
UNFINISHED_SYSEX = DeviceError(
    "has left a SysEx unfinished, which is not passed on",
    "Check its cable. An instrument that waits for an answer inside a SysEx, as a Casio CZ does, "
    "needs a direct cable to its editor.",
    is_partial=True,
)
_OPEN_SYSEX_TIMEOUT = 2 * SECOND

log = logging.getLogger(__name__)


class DeviceClientAdapter:
    """A device as a client, made by `DriverManager.plug`. `write` gets each outgoing event."""

    def __init__(
        self,
        router: RouteManager,
        name: str,
        path: str,
        role: str,
        write: Callable[[Event], None],
        traits: DeviceTraits,
        pace: OutputRateLimit,
        held_file: HeldNotesFile,
        on_close: Callable[[], None],
    ) -> None:
        self.name = name
        self._router = router
        self._traits = traits
        self._held_file = held_file
        self._on_close = on_close
        self._label = f"{traits.label or unescape(name)} on {router.host}"
        self._is_sysex_watched = self._is_sysex_check_due = False
        self._patched: set[PortDirection] | None = None  # None until `set_patched` is called
        self._reported: dict[PortDirection, DeviceError | None] = {}  # by the driver or the pacer
        self._closing: dict[PortDirection, Thread | None] = {}
        self._openers = {each: self._new_opener(each) for each in PortDirection}
        self.device_input = DeviceInputParsers(
            lambda: self._count_input_loss("broken_sysex", "a SysEx that was interrupted")
        )
        self.output = DeviceOutput(
            router.timeline, write, traits, pace, held_file, self._openers[PortDirection.OUT],
            lambda is_stalled: self.report(PortDirection.OUT, STALLED if is_stalled else None),
            self.count_dropped, lambda: self.client.call_soon(self._update_wanted),
        )  # fmt: skip
        self.client = router.open(
            path, role, self.write, wants_bytes=traits.wants_bytes,
            sends=traits.sends, receives=traits.receives, max_event_bytes=traits.max_event_bytes,
            label=traits.label, alias=traits.alias,
        )  # fmt: skip
        self.client.surface.on_change.append(self._update_surface)
        self._update_surface()
        held_file.check_for_leftovers(self._open_held_file)  # it may never be patched again

    # For the node

    @property
    def is_lingering(self) -> bool:
        """Return whether it is open only to finish what it was sent."""
        is_closing = any(thread and thread.is_alive() for thread in self._closing.values())
        return is_closing or any(o.is_open and not o.is_wanted for o in self._openers.values())

    def set_patched(self, directions: set[PortDirection]) -> None:
        if directions != self._patched:
            self._patched = directions
            self._update_wanted()

    def write(self, event: Event) -> None:
        limit = self._traits.max_event_bytes
        if limit and len(event.raw) > limit:
            self.count_dropped("too_large")
            size = len(event.raw)
            log.warning("%s dropped a SysEx of %d bytes: it takes %d", self._label, size, limit)
        elif self._traits.receives and self.client.is_open:
            self.output.put(event)

    def close(self, is_still_there: bool = True) -> None:
        if not is_still_there:
            self.client.stop_receiving()  # so that the held-notes file keeps what is held
        self._on_close()
        self.client.close()
        if self.output.close(is_still_there):
            ending = "cut short with F7" if is_still_there else "cut off"
            log.warning("a dump to %s was %s. Send it again.", self._label, ending)
        for opener in self._openers.values():
            opener.want(False)
            opener.close()

    # For the driver

    def feed(self, data: bytes, date: int = 0, sender: Hashable = None) -> None:
        """Take bytes from the device, cut anywhere."""
        self.client.sensing.record_activity()
        now = self._router.timeline.now()
        events = [Event(raw, date or now) for raw in self.device_input.feed(data, sender)]
        self._router.timeline.turn(self._send_early if date > now else self._send, events)
        if self.device_input.ends_inside_sysex != self._is_sysex_watched:
            self._watch_sysex(None)

    def emit(self, event: Event) -> None:
        self._router.timeline.turn(self._send, [event])

    def lose_input(self) -> None:
        """Release what the device holds down: the input that was missed may have been a release."""
        self.device_input.reset()
        self.client.call_soon(self.client.cut)

    def reopen(self, direction: PortDirection) -> None:
        """Open a direction again, after someone else has closed it."""
        if direction is PortDirection.IN:
            self.lose_input()
        self._openers[direction].reopen()

    def report(self, direction: PortDirection, error: DeviceError | None) -> None:
        """Report a problem of a direction that is open, or with None that it is over."""
        self._reported[direction] = error
        self._publish(direction)

    def count_dropped(self, reason: str) -> None:
        self.client.count_dropped(reason)
        if reason == "output_full":
            log.warning("%s dropped events: they come faster than it takes them", self._label)

    # Opening and closing

    def _new_opener(self, direction: PortDirection) -> DeviceOpener:
        port = self._traits.port

        def open() -> None:
            if port:
                port.open(direction, self)

        def close() -> None:
            if direction is PortDirection.IN:
                self.device_input.reset()
            if port:
                self._closing[direction] = port.close(direction)
            self.report(direction, None)

        def is_busy() -> bool:
            return direction is PortDirection.OUT and self.output.is_draining()

        on_change = functools.partial(self._on_opener_change, direction)
        return DeviceOpener(self._router.timeline, open, close, is_busy, on_change)

    def _update_wanted(self) -> None:
        traits = self._traits
        directions = (
            set(PortDirection) if traits.stays_open or not traits.port else self._patched or set()
        )
        if self.client.is_open:
            self._openers[PortDirection.IN].want(traits.sends and PortDirection.IN in directions)
            is_wanted = PortDirection.OUT in directions or bool(self.output.pending_releases)
            self._openers[PortDirection.OUT].want(traits.receives and is_wanted)

    def _on_opener_change(self, direction: PortDirection) -> None:
        self._publish(direction)
        if direction is PortDirection.OUT and self._openers[direction].is_open:
            self._open_held_file()
            if self.output.pending_releases:
                self.output.send_pending_releases()
                self.client.call_soon(self._update_wanted)

    def _update_surface(self) -> None:
        self.output.set_surface(self.client.surface.as_destination)

    def _open_held_file(self) -> None:
        self._held_file.open(self._release_leftovers)

    def _release_leftovers(self, leftovers: dict[Key, int]) -> None:
        """Release what a crash or a pulled cable left held."""
        self.output.add_pending_releases(leftovers)
        if self._openers[PortDirection.OUT].is_open:
            self.output.send_pending_releases()
        self._update_wanted()

    # Reporting

    def _watch_sysex(self, earlier: tuple[int, int] | None) -> None:
        """Report an open SysEx. Only whole messages travel, so both ends would wait for ever."""
        if not self.client.is_open:
            return
        device_input, timeline = self.device_input, self._router.timeline
        progress = device_input.unfinished_bytes, device_input.whole_dumps
        self._is_sysex_watched = progress[0] > 0
        is_left_open = self._is_sysex_watched and progress == earlier
        if is_left_open != (self._reported.get(PortDirection.IN) is UNFINISHED_SYSEX):
            self.report(PortDirection.IN, UNFINISHED_SYSEX if is_left_open else None)
        self._is_sysex_check_due &= earlier is None
        if self._is_sysex_watched and not self._is_sysex_check_due:
            self._is_sysex_check_due = True
            timeline.at(timeline.now() + _OPEN_SYSEX_TIMEOUT, self._watch_sysex, progress)

    def _publish(self, direction: PortDirection) -> None:
        trouble = self._trouble(direction)
        field = "input_trouble" if direction is PortDirection.IN else "output_trouble"
        if not self.client.is_open or trouble == getattr(self.client.member, field):
            return
        is_new = trouble and trouble not in self.client.member.troubles
        with contextlib.suppress(MsnetError):  # the directory is full
            self._router.update_entry(self.client, **{field: trouble})
        if is_new:
            # Not at once: a device that is being unplugged fails first.
            timeline = self._router.timeline
            timeline.at(timeline.now() + RETRY_TIME // 2, self._log, (direction, trouble))

    def _trouble(self, direction: PortDirection) -> DeviceProblem | None:
        error = self._openers[direction].error or self._reported.get(direction)
        if not error:
            return None
        return DeviceProblem(
            printable(f"{self._label} {error.cause}"), printable(error.remedy), error.is_partial
        )

    def _log(self, entry: tuple[PortDirection, DeviceProblem | None]) -> None:
        direction, trouble = entry
        if trouble and self.client.is_open and trouble == self._trouble(direction):
            log.warning("%s", trouble)

    def _send(self, events: list[Event]) -> None:
        self.client.send_all(events, self._on_refusal)

    def _send_early(self, events: list[Event]) -> None:
        # JACK reports a whole period's events at its start.
        if not self.client.send_early(events):
            self._send(events)

    def _on_refusal(self, refusal: Exception) -> None:
        self._count_input_loss("scheduler_full", "events: too many are pending")

    def _count_input_loss(self, reason: str, what: str) -> None:
        self.client.context.dropped[reason] += 1
        log.warning("%s dropped %s", self._label, what)
