"""Collecting the SysEx that an instrument sends."""

import contextlib
import time

from msnet.client.node_socket import NodeSocket
from msnet.client.sender import CommandSender
from msnet.control import frames
from msnet.control.replies import IncomingDumps
from msnet.control.requests.clients import OpenClient, OpenTap
from msnet.control.requests.files import ReadIncoming
from msnet.errors import MsnetError, NodeGone
from msnet.midifiles.syx import MAX_SYX_BYTES
from msnet.model.address import host_of
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.handshake import DumpHandshake
from msnet_protocol.midi.stream import is_dump

WAIT_MS_FOR_ANSWER, WAIT_MS_FOR_BUTTON, QUIET_MS = 5000, 20_000, 1000
_LOOK_SECONDS = 0.05
_TRANSIT_SECONDS = 0.3
_PACKET_SECONDS = 5  # for the next part of a dump that is known to have one


class DumpCollector:
    """A backup that lacks a part is worse than none, so it also asks what the source has sent."""

    def __init__(self, node: NodeSocket, source: str) -> None:
        self.dumps: list[bytes] = []
        self._node = node
        self._size = self._count = 0
        self._handshake = DumpHandshake()
        self._asker: CommandSender | None = None
        self._answer = b""  # the last one
        self._came_in_the_middle = False  # or what was unfinished at first was left from earlier
        client = node.ask(OpenClient("dump", "tool", wants_bytes=True)).id
        tapped = node.ask(OpenTap(client, source, is_output=False))
        if tapped.trouble:
            raise MsnetError(str(tapped.trouble))
        self.address = tapped.address
        try:
            self._at_first: IncomingDumps | None = self._ask()
        except NodeGone:
            raise
        except MsnetError:  # a folder
            self._at_first = None

    def fetch(
        self, questions: list[list[Event]], to: str | None, wait: float, quiet: float
    ) -> None:
        """Ask each question in turn; with none, only listen. The times are in seconds."""
        self._to = to or self.address
        for question in questions or [[]]:
            if question:
                self._sender().send(question)
                self._sender().drain()
            self._collect([each.raw for each in question], wait, quiet)

    def _sender(self) -> CommandSender:
        self._asker = self._asker or CommandSender(self._node, "request", [self._to], [], True)
        return self._asker

    def _collect(self, request: list[bytes], wait: float, quiet: float) -> None:
        count, state = len(self.dumps), self._state()
        give_up_at = time.monotonic() + wait
        while time.monotonic() < give_up_at:
            has_come = self._take(request)
            state, earlier = self._state(), state
            self._came_in_the_middle |= self._has_gone_on(state)
            if has_come and len(self.dumps) > count:
                patience = _PACKET_SECONDS * self._handshake.is_unfinished
                give_up_at = time.monotonic() + max(quiet, patience)
            if state != earlier or state.is_on_its_way:  # there is more to come
                give_up_at = max(give_up_at, time.monotonic() + max(quiet, _TRANSIT_SECONDS))
        self._check_whole(state)
        if len(self.dumps) == count:
            asked = b"".join(request)[:12].hex(" ").upper()
            way_out = f"Check both cables, and the request {asked}." if asked else "Start it there."
            raise MsnetError(f"no SysEx came from {self.address} in {wait:g} s. {way_out}")

    def _take(self, request: list[bytes]) -> bool:
        """Say whether SysEx has come. A request that only comes back is no answer."""
        count, stop_at = self._count, time.monotonic() + _LOOK_SECONDS
        while message := self._node.receive_within(stop_at - time.monotonic()):
            if isinstance(message, frames.OverflowFrame):
                raise MsnetError(message.text)
            for event in message.events if isinstance(message, frames.EventsFrame) else ():
                if is_dump(event.raw):
                    self._count += 1
                    self._keep(event.raw, request)
        return self._count > count

    def _keep(self, sysex: bytes, request: list[bytes]) -> None:
        if sysex in request or sysex == self._answer:
            return
        step = self._handshake.take(sysex)
        if step.is_kept:
            self.dumps.append(sysex)
            self._size += len(sysex)
        if step.answer:
            self._answer = step.answer
            with contextlib.suppress(MsnetError):  # with no cable back, a sampler goes on alone
                self._sender().send([Event(step.answer)])
        if self._size > MAX_SYX_BYTES:
            raise MsnetError(f"{self.address} has sent over {MAX_SYX_BYTES} bytes, the limit.")

    def _check_whole(self, state: IncomingDumps) -> None:
        first = self._at_first or state
        leftovers = int(first.unfinished_bytes > 0 and not self._came_in_the_middle)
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

    def _state(self) -> IncomingDumps:
        try:
            return self._ask() if self._at_first else IncomingDumps()
        except MsnetError:
            if self._at_first and self._at_first.is_device:
                raise
            self._at_first = None  # a program may leave when it has sent all
            return IncomingDumps()

    def _has_gone_on(self, state: IncomingDumps) -> bool:
        first = self._at_first or state
        return state.broken == first.broken and state != first

    def _ask(self) -> IncomingDumps:
        return self._node.ask(ReadIncoming(self.address), host_of(self.address))
