"""Page commands that take several requests. Each runs in a thread, on a socket of its own."""

import functools
import re
import secrets
import tempfile
from collections import deque
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct

from msnet.client.node_socket import NodeSocket
from msnet.client.sender import BlockingEventSender, UnconfirmedDeliveryError
from msnet.control.requests.files import (
    ListFilesRequest,
    ReadFileChunkRequest,
    WriteFileChunkRequest,
)
from msnet.errors import MsnetError
from msnet.log.reading import LogReader
from msnet.log.requests import LogFilePosition, ReadLogReply, ReadLogRequest
from msnet.midifiles.folder import PART_BYTES, check_name
from msnet.midifiles.playable_file import PlayableFile
from msnet.midifiles.syx import MAX_SYX_BYTES, is_syx
from msnet.model.history import ChangeLabel
from msnet.model.message_text import parse_events
from msnet.studio import backup, document, opening, saving
from msnet.studio.checkup import run_checks
from msnet.system import files
from msnet.web.troubles import for_page
from msnet_netdriver.clock import time_of_day
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS, NEVER, SECOND

_LOG_LINES, _LOG_SPAN = 200, 12 * 3600 * SECOND
_MONITOR_LINE = re.compile(r":patchbay( #\d+)?\s*$")  # a page's monitor moves at each selection
_TEST_NOTE, _TEST_VELOCITY, _TEST_LENGTH = 60, 80, 400 * MS


class WebJobRequest(Struct):
    def run(self, node: NodeSocket) -> object:
        raise NotImplementedError


class WebSaveStudioRequest(WebJobRequest):
    def run(self, node: NodeSocket) -> object:
        saved, problems = saving.save(node)
        return {"text": document.encode(saved).decode(), "problems": _reword(problems)}


class WebLoadStudioRequest(WebJobRequest):
    name: str
    content: bytes
    replace: bool

    def run(self, node: NodeSocket) -> list[str]:
        saved = document.decode(self.content, Path(self.name))
        title = opening.title_of_opening(self.name, self.replace)
        node.session.change = ChangeLabel().titled(title)
        return _reword(opening.open_studio(node, saved, {}, with_state=True, replaces=self.replace))


class WebRunDiagnosticsRequest(WebJobRequest):
    def run(self, node: NodeSocket) -> object:
        return [finding._asdict() for finding in run_checks(node)]


class WebFetchLogRequest(WebJobRequest):
    host: str

    def run(self, node: NodeSocket) -> list[tuple[int, str]]:
        span = range(time_of_day() - _LOG_SPAN, NEVER)
        lines = LogReader(self.host, functools.partial(self._extract, node), span).lines()
        wanted = (line for line in lines if not _MONITOR_LINE.search(line.summary))
        return [(line.time, line.summary) for line in reversed(deque(wanted, _LOG_LINES))]

    def _extract(
        self, node: NodeSocket, place: LogFilePosition, since: int, until: int
    ) -> ReadLogReply:
        return node.ask(ReadLogRequest("happenings", place, since, until), self.host)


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

    def run(self, node: NodeSocket) -> int:
        check_name(self.name)
        if self.name in (each.name for each in node.ask(ListFilesRequest(), self.host)):
            raise MsnetError(f"{self.name} exists. Choose another name.")
        requests = [parse_events(self.request)] if self.request.strip() else []
        wait_ms = backup.REQUESTED_WAIT_MS if requests else backup.MANUAL_WAIT_MS
        collector = backup.SysExDumpCollector(node, self.address)
        collector.fetch(requests, None, wait_ms / 1000, backup.QUIET_MS / 1000)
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
        sender.send(events)
        sender.finish()
        return _reword([warning.replace(str(copy), self.name) for warning in warnings])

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


def _reword(problems: list[str]) -> list[str]:
    return [for_page(problem) for problem in problems]
