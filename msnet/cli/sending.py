"""Sending messages and dumps."""

import os
import time
from collections.abc import Iterator
from pathlib import Path

import click

from msnet.cli.options import Duration, addresses_option, dial, node_option
from msnet.cli.output import progress, tell, warn
from msnet.client.sender import CommandSender
from msnet.errors import MsnetError
from msnet.midifiles.folder import SUFFIXES
from msnet.midifiles.playable_file import PlayableFile
from msnet.model.message_text import parse_events
from msnet_protocol.midi import handshake
from msnet_protocol.midi.event import Event

_MAX_RUN = 16_384  # events


@click.command()
@click.argument("message", nargs=-1)
@addresses_option("--to", "destinations", required=True)
@click.option(
    "--file",
    "files",
    type=click.Path(path_type=Path),
    multiple=True,
    help="One or more .syx files.",
)
@click.option(
    "--gap-ms", type=Duration(0, 60_000), default=0, help="The least pause after each dump."
)
@click.option("--force", is_flag=True, help="Send the whole dumps of a file that has broken ones.")
@node_option
def send(
    message: tuple[str, ...],
    destinations: tuple[str, ...],
    files: tuple[Path, ...],
    gap_ms: float,
    force: bool,
) -> None:
    """Send messages, such as 90 3C 40 or note_on C4 100, and wait until they have arrived."""
    sources = _sources_of(message, files, force)
    foreseen = [event for each in sources if isinstance(each, list) for event in each]
    size = sum(len(event.raw) for event in foreseen)
    size += sum(len(each.content) for each in sources if isinstance(each, PlayableFile))
    events = (Event(e.raw, 0, e.port) if files else e for each in sources for e in each)
    done, pause = 0, 0.0
    with dial() as node, progress(files[0].name if files else "sending") as show:
        sender = CommandSender(node, "send", destinations, foreseen, is_confirmed=True)

        def show_left(left: int) -> None:
            show(min(max(done - left, 0) / max(size, 1), 1))

        try:
            for run, pause_after in _runs(events, gap_ms / 1000):
                time.sleep(pause)
                sender.send(run)
                done, pause = done + sum(len(event.raw) for event in run), pause_after
                sender.drain(show_left)
                show_left(0)
            sender.close()
        except KeyboardInterrupt:
            tell("note: what waits for the device is still being sent. `msnet panic` stops that.")
            raise


def _sources_of(
    words: tuple[str, ...], files: tuple[Path, ...], force: bool
) -> list[list[Event] | PlayableFile]:
    """All files are opened before anything is sent. A large MIDI file is read as it is sent."""
    names = [word for word in words if word.lower().endswith(SUFFIXES) or _is_file(word)]
    if files and len(names) == len(words):
        paths = (*files, *map(Path, names))
        pieces = [PlayableFile(path, warn, skips_broken_dumps=force) for path in paths]
        return [piece if piece.is_streamed else list(piece) for piece in pieces]
    if files or not words:
        raise click.UsageError("Give either a message or --file.")
    try:
        return [parse_events(" ".join(words))]
    except MsnetError as error:
        hints = (f"{name} is no message. To send a file, put --file before it." for name in names)
        raise click.UsageError(next(hints, str(error))) from None


def _is_file(word: str) -> bool:
    return os.access(word, os.F_OK)


def _runs(events: Iterator[Event], gap: float) -> Iterator[tuple[list[Event], float]]:
    """What is sent before waiting for the instrument, and the seconds of rest after it."""
    run: list[Event] = []
    for event in events:
        run.append(event)
        pause = max(gap, handshake.pause_after(event.raw)) if event.raw[0] == 0xF0 else 0
        if pause or len(run) == _MAX_RUN:
            yield run, pause
            run = []
    if run:
        yield run, 0
