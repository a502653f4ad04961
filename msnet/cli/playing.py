"""Sending messages and files."""

import bisect
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import click

from msnet.cli.options import Between, addresses_option, as_wrong_usage, dial, node_option
from msnet.cli.output import progress, tell
from msnet.client.node_socket import NodeSocket
from msnet.client.sequence import Sequence
from msnet.control import requests
from msnet.errors import MsnetError
from msnet.kernel.timeline import MAX_LEAD
from msnet.model.words import parse_events
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS, SECOND

_LOOK_AHEAD = 500 * MS  # the node keeps the time, so this process need only stay ahead of it
_LEAD_IN = 50 * MS
_SHORTEST_STEP = 25  # between events, on average: at any --speed, no node is overrun
_FAILURES = {
    "unanswered": "was never acknowledged, and nothing was delivered",
    "undone": "was cut off and undone, so nothing of it was delivered",
    "unconfirmed": "was not confirmed: it arrived whole or not at all",
    "refused": "could not be queued",
}


@click.command()
@click.argument("message", nargs=-1)
@addresses_option("--to", "destinations", required=True)
@click.option(
    "--file", "files", type=click.Path(path_type=Path), multiple=True, help="A .syx file."
)
@node_option
def send(message: tuple[str, ...], destinations: tuple[str, ...], files: tuple[Path, ...]) -> None:
    """Send messages, such as 90 3C 40 or note_on C4 100, and wait until they have arrived."""
    if bool(message) == bool(files):
        raise click.UsageError("Give either a message or --file.")
    events = [Event(event.raw) for file in files for event in playable(file)]
    with as_wrong_usage():
        events += parse_events(" ".join(message)) if message else []
    size = sum(len(event.raw) for event in events)
    with dial() as node, progress(files[0].name if files else "sending") as show:
        client, to = open_player(node, "send", destinations, events, is_confirmed=True)
        node.send(client, events)
        try:
            finish(node, client, to, lambda left: show(max(1 - left / size, 0) if left else 0))
        except KeyboardInterrupt:
            tell("note: what waits for the device is still being sent. `msnet panic` stops that.")
            raise


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@addresses_option("--to", "destinations", required=True)
@click.option("--speed", type=Between(0.01, 10_000), default=1.0, help="2 is twice as fast.")
@node_option
def play(file: Path, destinations: tuple[str, ...], speed: float) -> None:
    """Play a MIDI file, and return when its last event has sounded."""
    events = at_speed(playable(file), speed)
    if events and events[-1].date > MAX_LEAD:
        raise MsnetError(f"{file} would play for over a year. Check the file, or raise --speed.")
    with dial() as node, progress(file.name) as show:
        node.synchronise()
        client, to = open_player(node, "play", destinations, events)
        feed(node, client, events, node.now() + _LEAD_IN, show)
        finish(node, client, to)


def playable(file: Path) -> list[Event]:
    return [event for event in Sequence.load(file) if event.type != "meta"]


def at_speed(events: list[Event], speed: float) -> list[Event]:
    dated, earliest = [], 0
    for event in events:
        date = max(round(event.date / speed), earliest - 1000 * _SHORTEST_STEP)
        earliest = max(earliest, date) + _SHORTEST_STEP
        dated.append(Event(event.raw, date))
    return dated


def open_player(
    node: NodeSocket,
    name: str,
    destinations: Iterable[str],
    events: list[Event],
    is_confirmed: bool = False,
) -> tuple[int, str]:
    """Returns the client, and its destinations in words."""
    client = node.ask(requests.OpenClient(name, "tool", is_confirmed=is_confirmed)).id
    return client, " or ".join(_play_to(node, client, each, events) for each in destinations)


def _play_to(node: NodeSocket, client: int, address: str, events: list[Event]) -> str:
    target = node.ask(requests.Tap(client, address, is_output=True))
    if target.trouble:
        raise MsnetError(f"{target.trouble} Nothing was sent.")
    largest, limit = max((len(event.raw) for event in events), default=0), target.max_event_bytes
    if limit and largest > limit:
        raise MsnetError(
            f"a SysEx of {largest} bytes is too large for {target.address}, whose MIDI system "
            f"takes {limit}. Nothing was sent. Use `--midi alsa` there, or a serial driver."
        )
    return target.address


def feed(
    node: NodeSocket, client: int, events: list[Event], start: int, show: Callable[[float], None]
) -> None:
    sent = 0
    while events:
        elapsed = node.now() - start
        due = bisect.bisect(events, elapsed + _LOOK_AHEAD, lo=sent, key=lambda event: event.date)
        node.send(client, [Event(event.raw, start + event.date) for event in events[sent:due]])
        sent = due
        show(max(elapsed, 0) / max(events[-1].date, 1))
        if sent == len(events) and elapsed + 100 * MS >= events[-1].date:
            return
        time.sleep(100 * MS / SECOND)


def finish(
    node: NodeSocket, client: int, to: str, show_left: Callable[[int], None] = lambda left: None
) -> None:
    """A clean end, once the instrument has taken all."""
    while (drained := node.ask(requests.Drain(client, 250 * MS))).bytes_left is not None:
        show_left(drained.bytes_left)
    node.ask(requests.CloseClient(client))
    for outcome, count in drained.failures.items():
        what = "a message" if count == 1 else f"each of {count} messages"
        raise MsnetError(f"{what} to {to} {_FAILURES[outcome]}. Check the link, and send again.")
    drained.check_devices()
    if drained.overrun:
        raise MsnetError(
            f"{', '.join(drained.overrun)} could not take all that came, and some was dropped. "
            "Unless a panic did that, see that it is running and reading, and try again."
        )
