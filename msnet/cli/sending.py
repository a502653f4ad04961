"""The `msnet send` command."""

import os
import time
from pathlib import Path

import click

from msnet.cli.options import DurationParamType, addresses_option, dial, node_option
from msnet.cli.output import inform, progress, warn
from msnet.client.sender import BlockingEventSender, paced_batches
from msnet.errors import MsnetError
from msnet.midifiles.folder import SUFFIXES
from msnet.midifiles.playable_file import PlayableFile
from msnet.model.message_text import parse_events
from msnet_protocol.midi.event import Event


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
    "--gap-ms",
    type=DurationParamType(0, 60_000),
    default=0,
    help="The least pause after each dump.",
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
    sources = _open_sources(message, files, force)
    loaded = [event for each in sources if isinstance(each, list) for event in each]
    size = sum(len(event.raw) for event in loaded)
    size += sum(len(each.content) for each in sources if isinstance(each, PlayableFile))
    events = (Event(e.raw, 0, e.port) if files else e for each in sources for e in each)
    done, pause = 0, 0.0
    with dial() as node, progress(files[0].name if files else "sending") as show:
        sender = BlockingEventSender(node, "send", destinations, loaded, is_confirmed=True)

        def show_left(left: int) -> None:
            show(min(max(done - left, 0) / max(size, 1), 1))

        try:
            for batch, pause_after in paced_batches(events, gap_ms / 1000):
                time.sleep(pause)
                sender.send(batch)
                done, pause = done + sum(len(event.raw) for event in batch), pause_after
                sender.drain(show_left)
                show_left(0)
            sender.close()
        except KeyboardInterrupt:
            inform("note: what waits for the device is still being sent. `msnet panic` stops that.")
            raise


def _open_sources(
    words: tuple[str, ...], files: tuple[Path, ...], force: bool
) -> list[list[Event] | PlayableFile]:
    """Parse the message, or open all files before any is sent. A large MIDI file is streamed."""
    names = [word for word in words if word.lower().endswith(SUFFIXES) or _is_file(word)]
    if files and len(names) == len(words):
        paths = (*files, *map(Path, names))
        playables = [PlayableFile(path, warn, skips_broken_dumps=force) for path in paths]
        return [playable if playable.is_streamed else list(playable) for playable in playables]
    if files or not words:
        raise click.UsageError("Give either a message or --file.")
    try:
        return [parse_events(" ".join(words))]
    except MsnetError as error:
        hints = (f"{name} is no message. To send a file, put --file before it." for name in names)
        raise click.UsageError(next(hints, str(error))) from None


def _is_file(word: str) -> bool:
    return os.access(word, os.F_OK)
