"""Records in the log what happens in the studio, as this host sees it."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from msnet.kernel.stages import StageRank
from msnet.log import pages
from msnet.log.event_log import PlayedEventLogger
from msnet.log.pages import LogEntry, LogPage
from msnet.log.requests import RingName
from msnet.log.writer import LogWriter
from msnet.model.change import Change
from msnet.model.directory import DeviceProblem
from msnet.network.driver import NetworkDriver
from msnet.routing.address_cache import ClientAddressCache
from msnet.routing.router import RouteManager
from msnet.system.config import NodeConfig
from msnet.system.disk import DiskIoThread

_POLL_SECONDS = 1
_ENTRIES_DIVISOR = 8  # entries get 1/8 of the log's size, and events the rest
_CHANGES = {  # the entry for a removal, that for an addition, and the key of the name
    "host": ("host_gone", "host_joined", "host"),
    "client": ("client_gone", "client_came", "address"),
    "port": ("device_gone", "device_came", "address"),
    "folder": ("folder_removed", "folder_added", "address"),
    "connection": ("disconnected", "connected", "connection"),
}
_LOSSES = ("packets_lost", "events_late", "events_dropped", "events_healed", "transfers_failed")

_Count = tuple[str, str, str]  # what is counted, and the key and value that say where or why


class StudioActivityLogger:
    def __init__(
        self,
        router: RouteManager,
        network: NetworkDriver,
        names: ClientAddressCache,
        config: NodeConfig,
        folder: Path,
        disk: DiskIoThread,
        time_of_day: Callable[[], int],
    ) -> None:
        limit = config.log_mb * 1_000_000
        own_limit = limit // _ENTRIES_DIVISOR
        self.writers: dict[RingName, LogWriter] = {
            "happenings": LogWriter(folder, "happenings", own_limit, disk),
            "events": LogWriter(folder, "events", limit - own_limit, disk),
        }
        self._router = router
        self._network = network
        self._time_of_day = time_of_day
        self._events = PlayedEventLogger(
            router.timeline, names, self.writers["events"], time_of_day
        )
        self._counts = Counter[_Count]()
        self._paths: dict[tuple[str, str], bool] = {}  # whether each is up, by host and interface
        self._troubles: dict[str, list[DeviceProblem]] = {}  # of this host's devices, by address
        self._poll_timer: asyncio.TimerHandle | None = None
        if config.log_events == "on":
            router.kernel.set_route_stage(self, StageRank.OBSERVER, self._events.stage_for)

    @property
    def problem(self) -> str:
        return next((each.problem for each in self.writers.values() if each.problem), "")

    def begin(self) -> None:
        """Start logging. Call this once the stored state is in force."""
        self.record("node_started")
        self._router.change_listeners.append(self._log_changes)
        self._poll()

    async def close(self) -> None:
        if self._poll_timer:
            self._poll_timer.cancel()
            self._events.flush()
            self._write([*self._new_counts(), LogEntry("node_stopped", {})])
        for writer in self.writers.values():
            await writer.close()

    def record(self, what: str, **details: str | int | bool) -> None:
        self._write([LogEntry(what, details)])

    def _write(self, entries: list[LogEntry]) -> None:
        if entries:
            time = self._time_of_day()
            self.writers["happenings"].write(pages.encode(LogPage(entries), time), time)

    def _log_changes(self, changes: list[Change]) -> None:
        self._write([*map(_entry_of, changes)])

    def _poll(self) -> None:
        self._poll_timer = asyncio.get_running_loop().call_later(_POLL_SECONDS, self._poll)
        self._write([*self._new_counts(), *self._new_paths(), *self._new_troubles()])

    def _new_counts(self) -> Iterator[LogEntry]:
        counts = Counter[_Count]()
        for reason, count in self._router.kernel.context.dropped.items():
            counts["dropped", "reason", reason] = count
        for host, counters in self._network.host.counters.items():
            for name in _LOSSES:
                if count := getattr(counters, name):
                    counts[name, "host", host] = count
        for name, writer in self.writers.items():
            if writer.pages_lost and not writer.problem:
                counts["log_pages_lost", "ring", name] = writer.pages_lost
        new, self._counts = counts - self._counts, counts
        for (what, key, value), count in new.items():
            yield LogEntry(what, {key: value, "count": count})

    def _new_paths(self) -> Iterator[LogEntry]:
        now, old, self._paths = self._router.timeline.now(), self._paths, {}
        for host, member in self._network.host.members.items():
            for path in member.peer.paths.all:
                if path.is_proven:
                    is_up = self._paths[host, path.network] = path.is_up(now)
                    if is_up != old.get((host, path.network)):
                        what = "path_up" if is_up else "path_down"
                        yield LogEntry(what, {"host": host, "interface": path.network})

    def _new_troubles(self) -> Iterator[LogEntry]:
        clients, old = self._router.kernel.clients.values(), self._troubles
        troubled = (c for c in clients if c.member.input_trouble or c.member.output_trouble)
        self._troubles = {client.address: client.member.troubles for client in troubled}
        for address in old.keys() - self._troubles.keys():
            if self._router.client_at(address):
                yield LogEntry("device_well", {"address": address})
        for address, troubles in self._troubles.items():
            for trouble in [each for each in troubles if each not in old.get(address, ())]:
                yield LogEntry("device_trouble", {"address": address, "cause": trouble.cause})


def _entry_of(change: Change) -> LogEntry:
    *words, key = _CHANGES[change.what]
    return LogEntry(words[change.is_present], {key: change.name})
