"""Page jobs that talk to an instrument: a test note, a message, a backup and a restore."""

import secrets
import tempfile
import time
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from msnet.client.node_socket import NodeSocket
from msnet.client.sender import BlockingEventSender, UnconfirmedDeliveryError, paced_batches
from msnet.control.requests.files import (
    ListFilesRequest,
    ReadFileChunkRequest,
    WriteFileChunkRequest,
)
from msnet.errors import MsnetError
from msnet.midifiles.folder import PART_BYTES, check_name
from msnet.midifiles.playable_file import PlayableFile
from msnet.midifiles.syx import MAX_SYX_BYTES, is_syx
from msnet.model.message_text import parse_events
from msnet.studio import backup
from msnet.system import files
from msnet.web.jobs.job import WebJobRequest
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS

_TEST_NOTE, _TEST_VELOCITY, _TEST_LENGTH = 60, 80, 400 * MS


class WebSendMessageRequest(WebJobRequest):
    address: str
    message: str

    def run(self, node: NodeSocket) -> None:
        events = parse_events(self.message)
        sender = BlockingEventSender(node, "send", [self.address], events, is_confirmed=True)
        sender.send(events)
        sender.finish()


class WebSendTestNoteRequest(WebJobRequest):
    address: str
    channel: Annotated[int, Meta(ge=0, le=15)]

    def run(self, node: NodeSocket) -> None:
        node.synchronise()
        sender = BlockingEventSender(node, "test note", [self.address], [], is_confirmed=True)
        for status, after in ((0x90, 0), (0x80, _TEST_LENGTH)):
            raw = bytes([status | self.channel, _TEST_NOTE, _TEST_VELOCITY])
            sender.send([Event(raw, node.now() + after)])
        try:
            sender.finish()
        except UnconfirmedDeliveryError:
            raise MsnetError(f"{self.address} did not confirm the note. Check its link.") from None


class WebSysExBackupRequest(WebJobRequest):
    """A SysEx backup to a file in a host's folder. The result is the file's size."""

    address: str
    request: str
    host: str
    name: str
    to: str | None = None  # where the request goes, if not to `address`

    def run(self, node: NodeSocket) -> int:
        check_name(self.name)
        if self.name in (each.name for each in node.ask(ListFilesRequest(), self.host)):
            raise MsnetError(f"{self.name} exists. Choose another name.")
        requests = [parse_events(self.request)] if self.request.strip() else []
        wait_ms = backup.REQUESTED_WAIT_MS if requests else backup.MANUAL_WAIT_MS
        collector = backup.SysExDumpCollector(node, self.address)
        collector.fetch(requests, self.to, wait_ms / 1000, backup.QUIET_MS / 1000)
        content, upload = b"".join(collector.dumps), secrets.randbits(63)
        for offset in range(0, len(content), PART_BYTES):
            part = content[offset : offset + PART_BYTES]
            node.ask(
                WriteFileChunkRequest(self.name, upload, len(content), offset, part), self.host
            )
        return len(content)


class WebSysExRestoreRequest(WebJobRequest):
    """A SysEx restore from a host's file. The result lists the damaged parts that were left out."""

    address: str
    host: str
    name: str
    gap_ms: Annotated[float, Meta(ge=0, le=60_000)] = 0

    def run(self, node: NodeSocket) -> list[str]:
        if not is_syx(Path(self.name)):
            raise MsnetError(f"{self.name} is no backup. Choose a .syx file.")
        warnings: list[str] = []
        with tempfile.TemporaryDirectory(prefix="msnet-") as folder:
            (copy := Path(folder, "backup.syx")).write_bytes(self._content(node))
            try:
                events = [
                    Event(each.raw) for each in PlayableFile(copy, warnings.append, MAX_SYX_BYTES)
                ]
            except MsnetError as error:
                raise MsnetError(str(error).replace(str(copy), self.name)) from None
        sender = BlockingEventSender(node, "restore", [self.address], events, is_confirmed=True)
        pause = 0.0
        for batch, pause_after in paced_batches(events, self.gap_ms / 1000):
            time.sleep(pause)
            sender.send(batch)
            sender.drain()
            pause = pause_after
        sender.close()
        return [warning.replace(str(copy), self.name) for warning in warnings]

    def _content(self, node: NodeSocket) -> bytes:
        first = node.ask(ReadFileChunkRequest(self.name, 0), self.host)
        files.check_size(Path(self.name), first.size, MAX_SYX_BYTES)
        content = bytearray(first.content)
        while len(content) < first.size:
            part = node.ask(ReadFileChunkRequest(self.name, len(content)), self.host)
            if part.stamp != first.stamp or not part.content:
                raise MsnetError(f"{self.name} has changed meanwhile. Nothing was sent.")
            content += part.content
        return bytes(content)
