"""A command's own client, which plays to some destinations and checks the delivery."""

from collections.abc import Callable, Iterable, Iterator

from msnet.client.node_socket import NodeSocket
from msnet.control.replies import DrainOutputReply, OpenTapReply
from msnet.control.requests.clients import (
    CloseClientRequest,
    DrainOutputRequest,
    OpenClientRequest,
    OpenTapRequest,
)
from msnet.errors import MsnetError
from msnet_protocol.midi import handshake
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS

_MAX_BATCH = 16_384  # events
_FAILURES = {
    "unanswered": "was never acknowledged, and nothing was delivered",
    "undone": "was cut off and undone, so nothing of it was delivered",
    "unconfirmed": "was not confirmed: it arrived whole or not at all",
    "refused": "could not be queued",
}


class UnconfirmedDeliveryError(MsnetError):
    """Something that was sent may not have arrived."""


class BlockingEventSender:
    """A sending client. It raises at once if a destination cannot take one of `known_events`."""

    def __init__(
        self,
        node: NodeSocket,
        name: str,
        destinations: Iterable[str],
        known_events: list[Event],
        is_confirmed: bool = False,
    ) -> None:
        self.node = node
        self.client = node.ask(OpenClientRequest(name, "tool", is_confirmed=is_confirmed)).id
        self._targets = [self._tap(address) for address in destinations]
        self._check_sizes(known_events, "Nothing was sent.")

    def send(self, events: list[Event]) -> None:
        self._check_sizes(events, "It stopped there.")
        self.node.send(self.client, events)

    def drain(self, on_progress: Callable[[int], None] = lambda left: None) -> None:
        """Wait until the instruments have taken all."""
        request = DrainOutputRequest(self.client, 250 * MS)
        while (drained := self.node.ask(request)).bytes_left is not None:
            on_progress(drained.bytes_left)
        try:
            self._check(drained)
        except MsnetError:
            self.close()
            raise

    def finish(self, on_progress: Callable[[int], None] = lambda left: None) -> None:
        self.drain(on_progress)
        self.close()

    def close(self) -> None:
        self.node.ask(CloseClientRequest(self.client))

    def _tap(self, address: str) -> OpenTapReply:
        target = self.node.ask(OpenTapRequest(self.client, address, is_output=True))
        if target.trouble:
            raise MsnetError(f"{target.trouble} Nothing was sent.")
        return target

    def _check_sizes(self, events: list[Event], outcome: str) -> None:
        largest = max((len(event.raw) for event in events), default=0)
        for target in self._targets:
            if target.max_event_bytes and largest > target.max_event_bytes:
                raise MsnetError(
                    f"a SysEx of {largest} bytes is too large for {target.address}, whose MIDI "
                    f"system takes {target.max_event_bytes}. {outcome} "
                    "Use `--midi alsa` there, or a serial driver."
                )

    def _check(self, drained: DrainOutputReply) -> None:
        to = " or ".join(target.address for target in self._targets)
        for outcome, count in drained.failures.items():
            what = "a message" if count == 1 else f"each of {count} messages"
            raise UnconfirmedDeliveryError(
                f"{what} to {to} {_FAILURES[outcome]}. Check the link, and send again."
            )
        drained.check_devices()
        if drained.overrun:
            raise MsnetError(
                f"{', '.join(drained.overrun)} could not take all that came, and some was dropped. "
                "Unless a panic did that, see that it is running and reading, and try again."
            )


def paced_batches(events: Iterable[Event], gap: float) -> Iterator[tuple[list[Event], float]]:
    """Yield each batch to send before waiting for the instrument, and the seconds to pause."""
    batch: list[Event] = []
    for event in events:
        batch.append(event)
        pause = max(gap, handshake.pause_after(event.raw)) if event.raw[0] == 0xF0 else 0
        if pause or len(batch) == _MAX_BATCH:
            yield batch, pause
            batch = []
    if batch:
        yield batch, 0
