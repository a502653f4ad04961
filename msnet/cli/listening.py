"""The `msnet pipe` and `monitor` commands, which stay attached until they are interrupted."""

import contextlib
import json
import os
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator

import click

from msnet.cli.options import ADDRESS, dial, node_option, until_interrupted
from msnet.cli.output import inform, warn
from msnet.client.node_socket import NodeSocket
from msnet.client.subscriptions import RECONNECT_SECONDS
from msnet.control import frames
from msnet.control.requests.clients import (
    CloseClientRequest,
    DrainOutputRequest,
    MonitorAllEventsRequest,
    OpenClientRequest,
    OpenTapRequest,
)
from msnet.errors import MsnetError, NodeGone, printable
from msnet.model.describe import EventTextFormatter
from msnet.model.times import iso_time, local_time
from msnet.system import console, priority
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes
from msnet_protocol.midi.stream import MidiByteStreamParser

reconnect_option = click.option(
    "--reconnect", is_flag=True, help="If the node stops, wait for it and go on."
)


def run_session(session: Callable[[NodeSocket], None], reconnects: bool) -> None:
    """Run a session with the node, and if it `reconnects`, another whenever the node is back."""
    with dial() as node:
        try:
            return session(node)
        except NodeGone:
            if not reconnects:
                raise
    last_why = ""
    while True:
        try:
            with dial() as node:
                return session(node)
        except MsnetError as error:  # what it listens to may come back later than the node
            why = "the node has stopped." if isinstance(error, NodeGone) else str(error)
            if why != last_why:
                inform(f"waiting: {why}")
            last_why = why
        time.sleep(RECONNECT_SECONDS)


def _deliveries(node: NodeSocket) -> Iterator[frames.EventsFrame]:
    """Yield the event frames that arrive, until a reply comes."""
    while not isinstance(message := node.receive(), frames.ReplyFrame):
        if isinstance(message, frames.EventsFrame):
            yield message
        elif isinstance(message, frames.DroppedEventsFrame):
            warn(message.text)


def listen_to(node: NodeSocket, client: int, address: str) -> str:
    tapped = node.ask(OpenTapRequest(client, address, is_output=False))
    if tapped.trouble:
        raise MsnetError(str(tapped.trouble))
    return tapped.address


@click.command()
@click.argument("name")
@click.option("--listen", is_flag=True, help="Ignore stdin, and run until interrupted.")
@reconnect_option
@node_option
def pipe(name: str, listen: bool, reconnect: bool) -> None:
    """Be a client NAME: raw MIDI bytes in on stdin, and out on stdout."""
    console.set_binary_mode()
    stdin = None if listen else _StdinForwarder()

    def session(node: NodeSocket) -> None:
        held = HeldNotes()
        try:
            node.synchronise()
            opened = node.ask(OpenClientRequest(name, wants_bytes=True))
            if stdin:
                stdin.forward_to(node, opened.id)
            priority.raise_if_allowed()
            inform(f"ready: {opened.address}")
            for delivery in _deliveries(node):
                _write_out(delivery.events)
                for event in delivery.events:
                    held.follow(event.raw)
            node.ask(CloseClientRequest(opened.id))  # stdin has ended, which is a clean end
        finally:  # even if the node was killed, whatever reads us is left with no note down
            with console.nonblocking_stdout():
                _write_out(held.release())

    with until_interrupted():
        run_session(session, reconnect)


def _write_out(events: list[Event]) -> None:
    data = memoryview(b"".join([event.raw for event in events]))
    while data:
        data = data[os.write(sys.stdout.fileno(), data) :]


class _StdinForwarder:
    """A thread that sends the MIDI bytes on stdin to the node.

    What comes while the node is away is dropped: later it would sound at the wrong time.
    """

    def __init__(self) -> None:
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._has_ended = False
        self._lock = threading.Lock()

    def forward_to(self, node: NodeSocket, client: int) -> None:
        with self._lock:
            self._target = node, client
            if self._has_ended:
                node.post(DrainOutputRequest(client))
        if not self._thread.ident:
            self._thread.start()

    def _read(self) -> None:
        priority.raise_if_allowed()
        parser = MidiByteStreamParser()
        with contextlib.suppress(OSError):
            while chunk := os.read(0, 4096):
                node, client = self._target
                date = node.now()
                try:  # noqa: SIM105 - this is the hot path
                    node.send(client, [Event(raw, date) for raw in parser.feed(chunk)])
                except NodeGone:
                    pass
        if parser.broken_sysex or parser.is_inside_message:
            warn("stdin held a message that was cut short or over 16 MB; it was left out")
        with self._lock, contextlib.suppress(NodeGone):
            self._has_ended, (node, client) = True, self._target
            node.post(DrainOutputRequest(client))


@click.command()
@click.argument("address", type=ADDRESS, required=False)
@click.option("--json", "as_json", is_flag=True, help="Print a line of JSON for each event.")
@reconnect_option
@node_option
def monitor(address: str | None, as_json: bool, reconnect: bool) -> None:
    """Show what ADDRESS sends, or else all that passes through this host."""
    describers = defaultdict[str, EventTextFormatter](EventTextFormatter)

    def line_of(source: str, event: Event, offset: int) -> str:
        words, when = describers[source].describe(event), event.date + offset
        if as_json:
            line = {"time": iso_time(when), "source": source, "bytes": event.raw.hex(" ")}
            return json.dumps(line | {"port": event.port, "type": event.type, "words": words})
        return f"{local_time(when):%H:%M:%S.%f}"[:-3] + f"  {words:<52}  from {printable(source)}"

    def session(node: NodeSocket) -> None:
        node.synchronise()
        opened = node.ask(OpenClientRequest("monitor", "tool"))
        if source := address and listen_to(node, opened.id, address):
            inform(f"ready: showing what {source} sends")
        else:
            node.ask(MonitorAllEventsRequest(opened.id, with_sources=True))
            inform(f"ready: {opened.address} is showing all that passes through this host")
        for delivery in _deliveries(node):
            offset = time.time_ns() // 1000 - node.now()
            seen = ((source, e) if source else frames.unwrap_source(e) for e in delivery.events)
            print("\n".join(line_of(*each, offset) for each in seen), flush=True)

    with until_interrupted():
        run_session(session, reconnect)
