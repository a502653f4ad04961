"""The `msnet dump` command, which backs up an instrument's SysEx."""

from pathlib import Path

import click

from msnet.cli.options import ADDRESS, DurationParamType, as_usage_error, dial, node_option
from msnet.cli.output import inform
from msnet.errors import MsnetError, printable
from msnet.midifiles.playable_file import PlayableFile
from msnet.midifiles.syx import is_syx
from msnet.model.message_text import parse_events
from msnet.studio.backup import MANUAL_WAIT_MS, QUIET_MS, REQUESTED_WAIT_MS, SysExDumpCollector
from msnet.system import files
from msnet_protocol.midi.event import Event


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--from", "source", type=ADDRESS, required=True)
@click.option(
    "--request", "asked", metavar="MESSAGE", multiple=True,
    help="What makes it send: a message, or a .syx file. Several go one after another.",
)  # fmt: skip
@click.option("--to", type=ADDRESS, help="Where the request goes, if not to --from.")
@click.option(
    "--quiet-ms",
    type=DurationParamType(1, 600_000),
    default=QUIET_MS,
    help="The silence that ends a dump.",
)
@click.option(
    "--wait-ms",
    type=DurationParamType(1, 3_600_000),
    help="For it to begin: 5 s with a request, else 20 s.",
)
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
@node_option
def dump(
    file: Path,
    source: str,
    asked: tuple[str, ...],
    to: str | None,
    quiet_ms: float,
    wait_ms: float | None,
    force: bool,
) -> None:
    """Save the SysEx that an instrument sends, until it falls quiet."""
    requests = [_parse_request(text) for text in asked]
    if file.suffix.lower() in (".mid", ".midi"):
        raise click.UsageError("A dump is raw SysEx. Give FILE a name that ends in .syx.")
    files.check_new(file, force)
    wait_ms = wait_ms or max(REQUESTED_WAIT_MS if asked else MANUAL_WAIT_MS, quiet_ms)
    with dial() as node:
        collector = SysExDumpCollector(node, source)
        inform(f"ready: waiting for SysEx from {collector.address}")
        try:
            collector.fetch(requests, to, wait_ms / 1000, quiet_ms / 1000)
        except MsnetError as error:
            raise MsnetError(f"{error} Nothing was saved.") from None
        except KeyboardInterrupt:
            inform("Nothing was saved.")
            raise
    files.check_new(file, force)
    files.write_atomically(file, content := b"".join(collector.dumps))
    count = len(collector.dumps)
    print(printable(f"saved {count} dump{'s' * (count != 1)}, {len(content)} bytes, in {file}"))


def _parse_request(text: str) -> list[Event]:
    if is_syx(Path(text)):
        return list(PlayableFile(Path(text), inform))
    with as_usage_error():
        return parse_events(text)
