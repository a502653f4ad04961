"""The last day of all hosts' logs, read bit by bit and kept for the pages to search."""

import functools
import heapq
import itertools
import threading
from collections import deque
from collections.abc import Iterator
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

from msnet.client.node_socket import NodeSocket
from msnet.control.requests.status import ListHostsRequest, PollChangeMarkerRequest
from msnet.errors import MsnetError
from msnet.log.reading import LogLine, LogReader
from msnet.log.requests import LogFilePosition, ReadLogReply, ReadLogRequest
from msnet.model.address import host_of
from msnet.web.log_sentences import DETAIL, LogLevel, is_noise, sentence_of
from msnet_netdriver.clock import time_of_day
from msnet_protocol.units import NEVER, SECOND

MAX_LINES = 20_000  # of each host and level, so that no flood pushes a lost cue out
_SPAN = 24 * 3600 * SECOND
_SAME_MOMENT = 3 * SECOND  # by two hosts' clocks


class WebSearchLogRequest(Struct):
    words: Annotated[str, Meta(max_length=500)] = ""
    level: LogLevel = LogLevel.NORMAL
    until: int | None = None
    limit: Annotated[int, Meta(ge=1, le=MAX_LINES)] = 200


class WebLogLine(Struct):
    time: int
    level: LogLevel
    text: str
    hosts: list[str]  # that logged it


class WebLogExtract(Struct):
    lines: list[WebLogLine]  # newest first
    has_more: bool
    unread_hosts: list[str]


class _Sentence(NamedTuple):
    time: int
    host: str
    level: LogLevel
    shared: str
    own: str


class WebLogCache:
    _node: NodeSocket  # of the search that is running

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._readers: dict[str, LogReader] = {}
        self._sentences: dict[tuple[str, LogLevel], deque[_Sentence]] = {}
        self._unread: set[str] = set()

    def search(self, request: WebSearchLogRequest, node: NodeSocket) -> WebLogExtract:
        """Read what is new, and return the latest lines that fit. It blocks."""
        with self._lock:
            self._read_news(node)
            lines: list[WebLogLine] = []
            latest: dict[str, WebLogLine] = {}  # by what all hosts say
            for each in self._matching(request):
                same = latest.get(each.shared)
                if same and same.time - each.time < _SAME_MOMENT and each.host not in same.hosts:
                    same.text = max(same.text, each.shared + each.own, key=len)
                    same.hosts = sorted([*same.hosts, each.host])
                    continue
                if len(lines) == request.limit:
                    return WebLogExtract(lines, True, sorted(self._unread))
                lines.append(WebLogLine(each.time, each.level, each.shared + each.own, [each.host]))
                latest[each.shared] = lines[-1]
            return WebLogExtract(lines, False, sorted(self._unread))

    def _matching(self, request: WebSearchLogRequest) -> Iterator[_Sentence]:
        words, until = request.words.casefold().split(), request.until or NEVER
        kept = (each for (_, level), each in self._sentences.items() if level >= request.level)
        for each in heapq.merge(*map(reversed, kept), key=lambda each: -each.time):
            text = (each.shared + each.own).casefold() if words else ""
            if each.time < until and all(word in text for word in words):
                yield each

    def _read_news(self, node: NodeSocket) -> None:
        self._node, status = node, node.ask(PollChangeMarkerRequest())
        answering = {each.name for each in node.ask(ListHostsRequest())} - {*status.silent_hosts}
        self._unread = {*status.known_hosts} - answering
        known = {*status.known_hosts, *answering}
        self._readers = {host: each for host, each in self._readers.items() if host in known}
        self._sentences = {key: each for key, each in self._sentences.items() if key[0] in known}
        for host in sorted(answering):
            if host not in self._readers:
                span = range(time_of_day() - _SPAN, NEVER)
                self._readers[host] = LogReader(host, functools.partial(self._extract, host), span)
            lines = itertools.filterfalse(is_noise, self._readers[host].lines())
            while batch := list(itertools.islice(lines, MAX_LINES)):
                self._keep(batch)
        for kept in self._sentences.values():
            while kept and kept[0].time < time_of_day() - _SPAN:
                kept.popleft()

    def _keep(self, lines: list[LogLine]) -> None:
        # A host comes and goes with all its clients, and one line says so.
        moves = {
            (line.details.get("host"), line.time // SECOND + step)
            for line in lines
            if line.what in ("host_joined", "host_gone")
            for step in (-1, 0, 1)
        }
        joins = {
            line.time // SECOND + s for line in lines if line.what == "host_joined" for s in (0, 1)
        }
        for line in lines:
            level, shared, own = sentence_of(line)
            is_second_hand = line.what == "takeover" or line.details.get("by") == "another host"
            if is_second_hand and line.time // SECOND in joins:  # it happened while they were apart
                level = DETAIL
            if (host_of(str(line.details.get("address"))), line.time // SECOND) in moves:
                level = DETAIL
            kept = self._sentences.setdefault((line.node, level), deque(maxlen=MAX_LINES))
            kept.append(_Sentence(line.time, line.node, level, shared, own))

    def _extract(self, host: str, place: LogFilePosition, since: int, until: int) -> ReadLogReply:
        try:
            return self._node.ask(ReadLogRequest("happenings", place, since, until), host)
        except MsnetError:
            self._unread.add(host)
            return ReadLogReply(b"", place)
