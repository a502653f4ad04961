"""The `msnet log` command."""

import contextlib
import functools
import itertools
import json
import os
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import click

from msnet.cli.options import (
    DurationParamType,
    chosen_node,
    json_option,
    node_option,
    until_interrupted,
)
from msnet.cli.output import inform, warn
from msnet.client.node_socket import NodeSocket
from msnet.client.sequence import save_tracks
from msnet.control.requests.hosts import ListAbsentHostsRequest
from msnet.control.requests.status import ListHostsRequest, ReadStatsRequest
from msnet.errors import MsnetError, did_you_mean, printable, raise_problems
from msnet.log.export import tracks_of
from msnet.log.reading import LogLine, LogReader, merged
from msnet.log.requests import LogFilePosition, ReadLogReply, ReadLogRequest, RingName
from msnet.log.ring import FOLDER, LogFileRing
from msnet.model.address import host_of
from msnet.model.describe import EventTextFormatter
from msnet.model.times import iso_time, local_time, parse_time_of_day
from msnet.system.home import ConfigAndStatePaths
from msnet_protocol.units import NEVER, SECOND

_POLL_SECONDS = 0.2
_ANSWER_SECONDS = 60


def _time(context: click.Context, parameter: click.Parameter, text: str | None) -> int | None:
    try:
        return None if text is None else parse_time_of_day(text, time.time_ns() // 1000)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


@click.command()
@click.option("--since", metavar="TIME", callback=_time, help="Such as 21:30, or 10min (ago).")
@click.option("--at", metavar="TIME", callback=_time, help="Only what happened around then.")
@click.option(
    "--around",
    type=DurationParamType(0, 86_400, SECOND),
    help="How long before and after. [default: 30s]",
)
@click.option("--follow", is_flag=True, help="Go on until interrupted. JSON then comes in lines.")
@click.option("--all-hosts", is_flag=True, help="Merge the logs of all hosts that are present.")
@click.option("--no-events", is_flag=True, help="Leave out what --log-events has kept.")
@click.option(
    "--export",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="FILE.mid",
    help="Write the events, with a track for each source.",
)
@click.option("--force", is_flag=True, help="Replace FILE.mid if it exists.")
@json_option
@node_option
def log(
    since: int | None,
    at: int | None,
    around: float | None,
    follow: bool,
    all_hosts: bool,
    no_events: bool,
    export: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    """Show what has happened, from this machine's log. No node need run."""
    if around is not None and at is None:
        raise click.UsageError("--around goes with --at.")
    if at is not None and (since is not None or follow):
        raise click.UsageError("--at goes with neither --since nor --follow.")
    if export and (follow or no_events or as_json):
        raise click.UsageError("--export goes with none of --follow, --no-events and --json.")
    if export and export.exists() and export.stat().st_size and not force:
        raise MsnetError(f"{export} exists. Choose another name, or replace it with --force.")
    margin = round((30 if around is None else around) * SECOND)
    span = range(since or 0, NEVER) if at is None else range(at - margin, at + margin + 1)
    with contextlib.closing(_MultiHostLogReader(span, with_events=not no_events)) as logs:
        logs.open(all_hosts)
        if export:
            _export(logs.lines(), export)
        elif follow:
            with until_interrupted():
                _follow(logs, as_json)
        else:
            with contextlib.suppress(BrokenPipeError):
                _print_array(logs.unique_lines()) if as_json else _print_plain(logs.unique_lines())
    if damaged := sum(reader.damaged_pages for reader in logs.readers):
        warn(f"{damaged} pages of the log are damaged, and were left out")
    raise_problems(logs.problems.values(), "shown")


class _MultiHostLogReader:
    def __init__(self, span: range, with_events: bool) -> None:
        self.readers: list[LogReader] = []
        self.problems: dict[str, str] = {}  # by host
        self._span = span
        self._rings: list[RingName] = ["happenings", "events"] if with_events else ["happenings"]
        self._node: NodeSocket | None = None

    def open(self, all_hosts: bool) -> None:
        home, chosen = ConfigAndStatePaths(), chosen_node() or os.environ.get("MSNET_NODE")
        local = [name for name in home.nodes() if (home.folder_of(name) / FOLDER).is_dir()]
        if chosen and chosen not in local and not all_hosts:
            hint = did_you_mean(chosen, local) or f" It has: {', '.join(local) or 'none'}."
            raise MsnetError(f"this machine has no log of {printable(chosen)}.{hint}")
        if all_hosts:
            self._open_all(home, chosen)
        elif not local:
            inform("note: this machine has no log yet. `msnet run` begins one.")
        for name in () if all_hosts else [chosen] if chosen else local:
            rings = (LogFileRing(home.folder_of(name), ring) for ring in self._rings)
            self.readers += [LogReader(name, ring.extract, self._span) for ring in rings]

    def close(self) -> None:
        if self._node:
            self._node.socket.close()

    def lines(self) -> Iterator[LogLine]:
        return merged(reader.lines() for reader in self.readers)

    def unique_lines(self) -> Iterator[LogLine]:
        """Merge the logs. An event that two hosts logged is taken from its destination's log."""
        firsts = [(next(lines, None), lines) for lines in (each.lines() for each in self.readers)]
        event_loggers = {first.node for first, _ in firsts if first and first.event}
        for line in merged(itertools.chain([first], rest) for first, rest in firsts if first):
            host = host_of(str(line.details["destination"])) if line.event else line.node
            if host == line.node or host not in event_loggers:
                yield line

    def _open_all(self, home: ConfigAndStatePaths, chosen: str | None) -> None:
        self._node = NodeSocket(home.dial(chosen))
        self._node.socket.settimeout(_ANSWER_SECONDS)
        for host in self._node.ask(ListHostsRequest()):
            for ring in self._rings:
                extract = functools.partial(self._extract, self._node, host.name, ring)
                self.readers.append(LogReader(host.name, extract, self._span))
        gone = (
            n for n, peer in self._node.ask(ReadStatsRequest()).peers.items() if not peer.present
        )
        for absent in sorted({*gone, *self._node.ask(ListAbsentHostsRequest()).hosts}):
            inform(f"note: {absent} is absent. Read its log there.")

    def _extract(
        self,
        node: NodeSocket,
        host: str,
        ring: RingName,
        place: LogFilePosition,
        since: int,
        until: int,
    ) -> ReadLogReply:
        if host not in self.problems:
            try:
                return node.ask(ReadLogRequest(ring, place, since, until), host)
            except MsnetError as error:
                self.problems[host] = f"the log of {host} is missing: {error}"
        return ReadLogReply(b"", place)


def _export(lines: Iterable[LogLine], path: Path) -> None:
    if not (tracks := tracks_of(lines)):
        raise MsnetError("the log holds no event of that time. Run the node with --log-events.")
    save_tracks(tracks, path)
    print(f"saved {sum(map(len, tracks.values()))} events of {len(tracks)} sources in {path}")


def _follow(logs: _MultiHostLogReader, as_json: bool) -> None:
    while True:
        if as_json:
            for line in logs.unique_lines():
                print(_as_json(line))
        else:
            _print_plain(logs.unique_lines())
        print(end="", flush=True)
        time.sleep(_POLL_SECONDS)


def _print_array(lines: Iterable[LogLine]) -> None:
    """Print a JSON array line by line, since it may be too large to hold in memory."""
    print("[", end="")
    for number, line in enumerate(lines):
        print("," * bool(number) + "\n  " + _as_json(line), end="")
    print("\n]")


def _as_json(line: LogLine) -> str:
    head = {"time": iso_time(line.time), "what": line.what, "node": line.node}
    event = {"bytes": line.event.raw.hex(" "), "port": line.event.port} if line.event else {}
    return json.dumps(head | line.details | event)


def _print_plain(lines: Iterable[LogLine]) -> None:
    describers = defaultdict[str, EventTextFormatter](EventTextFormatter)
    for line in lines:
        if line.event:
            ends = "{source} -> {destination}".format_map(line.details)
            words = f"{ends}  {describers[ends].describe(line.event)}"
        else:
            words = line.summary
        when = f"{local_time(line.time):%Y-%m-%d %H:%M:%S.%f}"[:-3]
        text = f"{when}  {line.node}  {words}".rstrip()
        print(printable(text))
