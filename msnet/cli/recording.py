"""The `msnet record` command."""

import contextlib
import math
import time
from pathlib import Path

import click

from msnet.cli.listening import listen_to, reconnect_option, run_session
from msnet.cli.options import addresses_option, node_option, until_interrupted
from msnet.cli.output import inform, warn
from msnet.client.node_socket import NodeSocket
from msnet.control import frames
from msnet.control.requests.clients import OpenClientRequest
from msnet.control.requests.files import ReadSysExProgressRequest
from msnet.control.requests.status import ResolveClientAddressRequest
from msnet.errors import MsnetError, NodeGone
from msnet.midifiles.folder import create_empty_recording, new_take
from msnet.midifiles.syx import is_syx
from msnet.midifiles.take import MidiRecording
from msnet.model.address import host_of
from msnet.system import files
from msnet_netdriver import clock
from msnet_protocol.midi.event import Event

_POLL_SECONDS = 0.25
_TRANSIT_SECONDS = 0.15  # what was played just before the end is still on its way


@click.command()
@click.argument("file", type=click.Path(path_type=Path, dir_okay=False))
@addresses_option("--from", "sources", required=True)
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
@reconnect_option
@node_option
def record(file: Path, sources: tuple[str, ...], force: bool, reconnect: bool) -> None:
    """Record to a MIDI file, or to a .syx file, until interrupted.

    Each source gets a track. The recording can itself be played to, as the client `record`.
    """
    files.check_new(file, force)
    recording = _RecordCommandRunner(file, sources, force)
    try:
        with until_interrupted():
            run_session(recording.run, reconnect)
    finally:
        recording.finish()


class _RecordCommandRunner:
    def __init__(self, file: Path, sources: tuple[str, ...], force: bool) -> None:
        self._file = file
        self._may_replace = force
        self._has_created_file = False
        self._left_out = 0
        self._sources = sources
        self._take: MidiRecording | None = None
        self._clock_offset = self._stopped_at = 0

    def run(self, node: NodeSocket) -> None:
        """Record until the take fails or the node stops."""
        node.synchronise()
        self._clock_offset = node.session.clock_offset
        opened = node.ask(OpenClientRequest("record", "tool", wants_bytes=True))
        addresses = list(
            dict.fromkeys(node.ask(ResolveClientAddressRequest(each)) for each in self._sources)
        )
        tracks = {opened.id: opened.address}
        for address in addresses:  # a client each, since events do not say where they are from
            open_hidden = OpenClientRequest("record", "tool", wants_bytes=True, is_hidden=True)
            client = node.ask(open_hidden).id if len(addresses) > 1 else opened.id
            tracks[client] = listen_to(node, client, address)
        take = self._take = self._take or self._begin()
        broken = {address: _broken_dumps(node, address) for address in addresses}
        try:
            inform(f"ready: {opened.address} is recording {', '.join(addresses)}")
            self._listen(node, take, tracks, math.inf)
        except NodeGone:
            take.release_all(node.now())
            raise
        except KeyboardInterrupt:
            self._stopped_at = node.now()
            with contextlib.suppress(MsnetError, OSError):
                node.socket.settimeout(1)
                self._listen(node, take, tracks, time.monotonic() + _TRANSIT_SECONDS)
                for address in [a for a in addresses if _broken_dumps(node, a) > broken[a]]:
                    warn(f"{address} sent a dump that was cut short. It is left out.")
            raise

    def _listen(
        self, node: NodeSocket, take: MidiRecording, tracks: dict[int, str], until: float
    ) -> None:
        while not take.failure and (left := until - time.monotonic()) > 0:
            match node.receive_within(min(left, _POLL_SECONDS)):
                case frames.EventsFrame(client, events):
                    for event in events:
                        self._add(take, tracks[client], event)
                case frames.DroppedEventsFrame(text):
                    warn(text)

    def finish(self) -> None:
        if not (take := self._take):
            return
        take.finish(self._stopped_at or clock.now() + self._clock_offset)
        take.wait()
        saved = f"saved {take.message_count} events in {take.path or self._file}"
        if take.failure:
            raise MsnetError(f"{take.failure} It has {saved}.")
        with contextlib.suppress(OSError):  # the terminal may have been closed
            if self._left_out:
                warn(f"{self._left_out} messages that are no SysEx were left out.")
            has_file = take.path or self._has_created_file
            inform(saved if has_file else f"there is nothing to save in {self._file}")

    def _add(self, take: MidiRecording, source: str, event: Event) -> None:
        if event.type == "sysex" or not is_syx(self._file):
            take.add(source, event)
        elif event.raw[0] < 0xF0:
            self._left_out += 1
            if self._left_out == 1:
                warn(f"{self._file} keeps only SysEx. For notes, record to a .mid file.")

    def _begin(self) -> MidiRecording:
        """Start a take. An older file is replaced only once there is something to save."""
        try:
            if not files.is_nonempty(self._file) and not is_syx(self._file):
                create_empty_recording(self._file)
                self._has_created_file = True
        except OSError as error:
            raise files.unwritable(self._file, error) from None
        return MidiRecording(self._choose_path, lambda take: None)

    def _choose_path(self) -> Path:
        """Return the file's path, or a new one if another program has made the file meanwhile."""
        if self._has_created_file or self._may_replace or not files.is_nonempty(self._file):
            return self._file
        return new_take(self._file.parent, self._file.name)


def _broken_dumps(node: NodeSocket, address: str) -> int:
    try:
        return node.ask(ReadSysExProgressRequest(address), host_of(address)).broken
    except MsnetError:  # a folder
        return 0
