"""The `msnet play` command."""

import itertools
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import click

from msnet.cli.options import POSITION, FloatRangeParamType, addresses_option, dial, node_option
from msnet.cli.output import progress, warn
from msnet.client.sender import BlockingEventSender
from msnet.errors import MsnetError
from msnet.kernel.timeline import MAX_LEAD
from msnet.midifiles.playable_file import SHORTEST_LOOP, PlayableFile, without_meta_events
from msnet_protocol.midi.chase import chase_from
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes
from msnet_protocol.units import MS, SECOND

_LOOK_AHEAD = 500 * MS  # the node keeps the time, so this process need only stay ahead of it
_LEAD_IN = 50 * MS
_PAUSE = 100 * MS
_MIN_SPACING = 25  # between events, on average: at any --speed, no node is overrun
_PREVIEW = 50_000  # events that are read before the first is played
_BATCH = 512


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@addresses_option("--to", "destinations", required=True)
@click.option(
    "--speed", type=FloatRangeParamType(0.01, 10_000), default=1.0, help="2 is twice as fast."
)
@click.option("--start", type=POSITION, default=0.0, help="Begin here, such as 90s or 1:30.")
@click.option("--loop", is_flag=True, help="Play it again from --start, until interrupted.")
@node_option
def play(file: Path, destinations: tuple[str, ...], speed: float, start: float, loop: bool) -> None:
    """Play a MIDI file, and return when its last event has sounded."""
    passes = _passes(PlayableFile(file, warn), round(start * SECOND), loop)
    events = at_speed(without_meta_events(passes), speed)
    preview = list(itertools.islice(events, _PREVIEW))
    if start and not preview:
        raise MsnetError(f"{file} ends before {start:g} s. Give an earlier --start.")
    if preview and preview[-1].date > MAX_LEAD and not loop:
        raise MsnetError(f"{file} would play for over a year. Check the file, or raise --speed.")
    length = max(preview[-1].date, 1) if 0 < len(preview) < _PREVIEW else None
    with dial() as node, progress(file.name) as show:
        node.synchronise()
        sender = BlockingEventSender(node, "play", destinations, preview)
        feed(
            sender,
            itertools.chain(preview, events),
            node.now() + _LEAD_IN,
            lambda elapsed: show(length and elapsed / length),
        )
        sender.finish()


def _passes(playable: PlayableFile, start: int, loops: bool) -> Iterator[Event]:
    """Yield the events, dated from `start`, once or in a loop.

    Each pass of a loop lasts up to the file's end mark, and leaves no note down.
    """
    offset, events = -start, chase_from(playable.events, start)
    # Cached, so that a short loop does not seek to `start` on every pass.
    cached = list(itertools.islice(events, _PREVIEW)) if loops else []
    while True:
        held, end, is_silent = HeldNotes(), start, True
        for event in itertools.chain(cached, events):
            end = event.date
            if loops and event.type != "meta":
                held.follow(event.raw, event.port)
                is_silent = False
            yield Event(event.raw, end + offset, event.port)
        if is_silent:
            return
        if end - start < SHORTEST_LOOP:
            raise MsnetError(f"{playable.path} lasts no time from there. Play it without --loop.")
        yield from held.release(end + offset)
        offset += end - start
        if len(cached) == _PREVIEW:
            events = itertools.islice(chase_from(playable.events, start), _PREVIEW, None)


def at_speed(events: Iterable[Event], speed: float) -> Iterator[Event]:
    earliest = 0
    for event in events:
        date = max(round(event.date / speed), earliest - 1000 * _MIN_SPACING)
        earliest = max(earliest, date) + _MIN_SPACING
        yield Event(event.raw, date, event.port)


def feed(
    sender: BlockingEventSender,
    events: Iterable[Event],
    start: int,
    show_elapsed: Callable[[int], None],
) -> None:
    node, batch, last_date = sender.node, list[Event](), 0
    horizon = node.now() - start + _LOOK_AHEAD

    def pause() -> int:
        time.sleep(_PAUSE / SECOND)
        show_elapsed(max(node.now() - start, 0))
        return node.now() - start + _LOOK_AHEAD

    for event in events:
        if event.date > horizon or len(batch) >= _BATCH:
            sender.send(batch)
            batch, horizon = [], node.now() - start + _LOOK_AHEAD
            while event.date > horizon:
                horizon = pause()
        batch.append(Event(event.raw, start + event.date, event.port))
        last_date = event.date
    sender.send(batch)
    while node.now() - start + _PAUSE < last_date:
        pause()
