"""SysEx backups: the dumps that an instrument sends, collected and checked."""

import contextlib
import time

from msnet.client.node_socket import NodeSocket
from msnet.client.sender import BlockingEventSender
from msnet.control import frames
from msnet.control.replies import IncomingSysExProgress
from msnet.control.requests.clients import OpenClientRequest, OpenTapRequest
from msnet.control.requests.files import ReadSysExProgressRequest
from msnet.errors import MsnetError, NodeGone
from msnet.midifiles.syx import MAX_SYX_BYTES
from msnet.model.address import host_of
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.handshake import SysExDumpHandshake
from msnet_protocol.midi.stream import is_dump

REQUESTED_WAIT_MS, MANUAL_WAIT_MS, QUIET_MS = 5000, 20_000, 1000
_POLL_SECONDS = 0.05
_TRANSIT_SECONDS = 0.3
_PACKET_SECONDS = 5  # for the next part of a dump that is known to have one


class SysExDumpCollector:
    """A collector of one source's SysEx dumps.

    An incomplete backup is worse than none, so it checks them against the source's own counters.
    """

    def __init__(self, node: NodeSocket, source: str) -> None:
        self.dumps: list[bytes] = []
        self._node = node
        self._size = self._count = 0
        self._handshake = SysExDumpHandshake()
        self._output: BlockingEventSender | None = None
        self._last_answer = b""  # to a handshake
        self._joined_mid_dump = False  # if not, a dump that was unfinished at first is a leftover
        client = node.ask(OpenClientRequest("dump", "tool", wants_bytes=True)).id
        tapped = node.ask(OpenTapRequest(client, source, is_output=False))
        if tapped.trouble:
            raise MsnetError(str(tapped.trouble))
        self.address = tapped.address
        try:
            self._initial_state: IncomingSysExProgress | None = self._read_incoming()
        except NodeGone:
            raise
        except MsnetError:  # a folder
            self._initial_state = None

    def fetch(self, requests: list[list[Event]], to: str | None, wait: float, quiet: float) -> None:
        """Send each request and collect its dumps; with none, only listen. Times are in seconds."""
        self._to = to or self.address
        for request_events in requests or [[]]:
            if request_events:
                self._sender().send(request_events)
                self._sender().drain()
            self._collect([each.raw for each in request_events], wait, quiet)

    def _sender(self) -> BlockingEventSender:
        self._output = self._output or BlockingEventSender(
            self._node, "request", [self._to], [], True
        )
        return self._output

    def _collect(self, request: list[bytes], wait: float, quiet: float) -> None:
        count, state = len(self.dumps), self._state()
        deadline = time.monotonic() + wait
        while time.monotonic() < deadline:
            has_sysex = self._receive(request)
            state, earlier = self._state(), state
            self._joined_mid_dump |= self._has_progressed(state)
            if has_sysex and len(self.dumps) > count:
                timeout = _PACKET_SECONDS * self._handshake.is_unfinished
                deadline = time.monotonic() + max(quiet, timeout)
            if state != earlier or state.is_on_its_way:  # there is more to come
                deadline = max(deadline, time.monotonic() + max(quiet, _TRANSIT_SECONDS))
        self._check_whole(state)
        if len(self.dumps) == count:
            asked = b"".join(request)[:12].hex(" ").upper()
            remedy = f"Check both cables, and the request {asked}." if asked else "Start it there."
            raise MsnetError(f"no SysEx came from {self.address} in {wait:g} s. {remedy}")

    def _receive(self, request: list[bytes]) -> bool:
        """Receive briefly, and return whether SysEx came. An echoed request is not kept."""
        count, stop_at = self._count, time.monotonic() + _POLL_SECONDS
        while message := self._node.receive_within(stop_at - time.monotonic()):
            if isinstance(message, frames.DroppedEventsFrame):
                raise MsnetError(message.text)
            for event in message.events if isinstance(message, frames.EventsFrame) else ():
                if is_dump(event.raw):
                    self._count += 1
                    self._keep(event.raw, request)
        return self._count > count

    def _keep(self, sysex: bytes, request: list[bytes]) -> None:
        if sysex in request or sysex == self._last_answer:
            return
        step = self._handshake.take(sysex)
        if step.is_kept:
            self.dumps.append(sysex)
            self._size += len(sysex)
        if step.answer:
            self._last_answer = step.answer
            with contextlib.suppress(MsnetError):  # with no cable back, a sampler goes on alone
                self._sender().send([Event(step.answer)])
        if self._size > MAX_SYX_BYTES:
            raise MsnetError(f"{self.address} has sent over {MAX_SYX_BYTES} bytes, the limit.")

    def _check_whole(self, state: IncomingSysExProgress) -> None:
        first = self._initial_state or state
        leftovers = int(first.unfinished_bytes > 0 and not self._joined_mid_dump)
        if (state.unfinished_bytes and state != first) or state.broken > first.broken + leftovers:
            raise MsnetError(
                f"a dump from {self.address} was cut short. Check the cable, or raise --quiet-ms."
            )
        if self._handshake.is_refused:
            raise MsnetError(
                f"{self.address} has refused or cancelled the dump. Check the request."
            )
        if self._handshake.is_unfinished or self._handshake.has_gap:
            raise MsnetError(
                f"{self.address} sent only a part of its dump. It may wait for answers: "
                "connect its MIDI input too, and name that with --to."
            )
        if state.whole - first.whole > self._count:
            raise MsnetError(f"a dump from {self.address} was lost on its way. Check the link.")

    def _state(self) -> IncomingSysExProgress:
        try:
            return self._read_incoming() if self._initial_state else IncomingSysExProgress()
        except MsnetError:
            if self._initial_state and self._initial_state.is_device:
                raise
            self._initial_state = None  # a program may leave when it has sent all
            return IncomingSysExProgress()

    def _has_progressed(self, state: IncomingSysExProgress) -> bool:
        first = self._initial_state or state
        return state.broken == first.broken and state != first

    def _read_incoming(self) -> IncomingSysExProgress:
        return self._node.ask(ReadSysExProgressRequest(self.address), host_of(self.address))
