"""The commands that stay attached until they are interrupted."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

import click

from msnet.cli.options import ADDRESS, addresses_option, dial, node_option
from msnet.cli.output import tell
from msnet.client.node_socket import NodeSocket
from msnet.client.sequence import Sequence
from msnet.control import frames, requests
from msnet.errors import MsnetError, NodeGone
from msnet.model.describe import describe
from msnet.system import priority
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import Held
from msnet_protocol.midi.stream import StreamParser
from msnet_protocol.units import SECOND

MAX_RECORDED_EVENTS = 10_000_000


@contextlib.contextmanager
def _until_interrupted() -> Iterator[None]:
    """A signal, or the end of whoever reads our output, is a clean end."""
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop_signal, signal.default_int_handler)
    try:
        with contextlib.suppress(KeyboardInterrupt, BrokenPipeError):
            yield
    finally:
        for stop_signal in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop_signal, signal.SIG_IGN)


def _deliveries(node: NodeSocket) -> Iterator[frames.Events]:
    """Until a reply comes."""
    while not isinstance(message := node.receive(), frames.Reply):
        if isinstance(message, frames.Events):
            yield message
        elif isinstance(message, frames.Overflow):
            tell(f"warning: {message.text}")


def _listen_to(node: NodeSocket, client: int, address: str) -> str:
    tapped = node.ask(requests.Tap(client, address, is_output=False))
    if tapped.trouble:
        raise MsnetError(str(tapped.trouble))
    return tapped.address


@click.command()
@click.argument("name")
@click.option("--listen", is_flag=True, help="Ignore stdin, and run until interrupted.")
@node_option
def pipe(name: str, listen: bool) -> None:
    """Be a client NAME: raw MIDI bytes in on stdin, and out on stdout."""
    held = Held()
    try:
        with _until_interrupted(), dial() as node:
            node.synchronise()
            opened = node.ask(requests.OpenClient(name, wants_bytes=True))
            if not listen:
                threading.Thread(target=_pump_stdin, args=(node, opened.id), daemon=True).start()
            priority.raise_if_allowed()
            tell(f"ready: {opened.address}")
            for delivery in _deliveries(node):
                _write_out(delivery.events)
                for event in delivery.events:
                    held.follow(event.raw)
            node.ask(requests.CloseClient(opened.id))  # stdin has ended, which is a clean end
    finally:  # even if the node was killed, whatever reads us is left with no note down
        with contextlib.suppress(OSError):
            os.set_blocking(sys.stdout.fileno(), False)
            _write_out(held.release())
        os.set_blocking(sys.stdout.fileno(), True)


def _write_out(events: list[Event]) -> None:
    data = memoryview(b"".join([event.raw for event in events]))
    while data:
        data = data[os.write(sys.stdout.fileno(), data) :]


def _pump_stdin(node: NodeSocket, client: int) -> None:
    priority.raise_if_allowed()
    parser = StreamParser()
    with contextlib.suppress(NodeGone):
        with contextlib.suppress(OSError):
            while chunk := os.read(0, 4096):
                date = node.now()
                node.send(client, [Event(raw, date) for raw in parser.feed(chunk)])
        if parser.broken_sysex or parser.is_inside_message:
            tell("warning: stdin held a message that was cut short or over 16 MB; it was left out")
        node.post(requests.Drain(client))


@click.command()
@click.argument("file", type=click.Path(path_type=Path, dir_okay=False))
@addresses_option("--from", "sources", required=True)
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
@node_option
def record(file: Path, sources: tuple[str, ...], force: bool) -> None:
    """Record to a MIDI file until interrupted.

    The recording can itself be played to, as the client `record`.
    """
    if file.exists() and file.stat().st_size and not force:
        raise MsnetError(f"{file} exists. Choose another name, or replace it with --force.")
    if not os.access(file.parent, os.W_OK):
        raise MsnetError(f"cannot write in {file.parent}. Choose another place.")
    taken: list[Event] = []
    is_listening = False
    try:
        with _until_interrupted(), dial() as node:
            opened = node.ask(requests.OpenClient("record", "tool", wants_bytes=True))
            heard = ", ".join(_listen_to(node, opened.id, source) for source in sources)
            is_listening = True
            tell(f"ready: {opened.address} is recording {heard}")
            for delivery in _deliveries(node):
                taken += delivery.events
                if len(taken) >= MAX_RECORDED_EVENTS:
                    raise MsnetError(
                        f"stopped at {len(taken)} events, the limit. Start another file."
                    )
    finally:
        if is_listening:
            Sequence.of_take(taken).save(file)
            tell(f"saved {len(taken)} events in {file}")


@click.command()
@click.argument("address", type=ADDRESS, required=False)
@node_option
def monitor(address: str | None) -> None:
    """Show what ADDRESS sends, or else all that passes through this host."""
    with _until_interrupted(), dial() as node:
        opened = node.ask(requests.OpenClient("monitor", "tool"))
        if address:
            tell(f"ready: showing what {_listen_to(node, opened.id, address)} sends")
        else:
            node.ask(requests.Spy(opened.id))
            tell(f"ready: {opened.address} is showing all that passes through this host")
        start = None
        for delivery in _deliveries(node):
            start = start or delivery.events[0].date
            lines = (f"{(e.date - start) / SECOND:10.3f}  {describe(e)}" for e in delivery.events)
            print("\n".join(lines), flush=True)
