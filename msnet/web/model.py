"""The one live model of the studio. However many pages are open, the node is asked once."""

import asyncio
import contextlib
import itertools
import time
from collections.abc import Iterator

import msgspec

from msnet.client.async_node_socket import AsyncNodeSocket
from msnet.client.node_socket import NodeSocket
from msnet.control import frames
from msnet.control.replies import AbsentHosts, ListedHost, StudioListing, StudioRevision
from msnet.control.requests.hosts import ListAbsent
from msnet.control.requests.patching import Panic
from msnet.control.requests.status import ListHosts, ListStudio, ReadRevision
from msnet.errors import MsnetError, NodeGone
from msnet.model.address import host_of
from msnet.show.failover.requests import ListedSpare, ListSpares
from msnet.show.scenes.requests import ListScenes, SceneList
from msnet.system.home import Home
from msnet.web import studio_view, troubles
from msnet.web.host_watchers import HostWatchers
from msnet_protocol.midi.kinds import KINDS

REFRESH_SECONDS = 0.2
_SILENT_SECONDS = 1.5
_ANSWER_SECONDS = 60
_PANIC_OWED_SECONDS = 600  # after that, a host that returns has long released all by itself
_NOT_RUNNING = "This page's node is not running, so nothing here is up to date."
_FROZEN = "This page's node does not answer, so nothing here is up to date."


class StudioModel:
    """`sections` holds JSON. A page is sent those that differ from what it has."""

    def __init__(self, node_name: str | None) -> None:
        self.node_name = node_name
        self.sections: dict[str, bytes] = {}
        self.present: set[str] = set()  # addresses
        self.patch = studio_view.PatchView([], [], [], [])
        self._open_pages: set[asyncio.Event] = set()
        self._node: AsyncNodeSocket | None = None
        self._refreshing = asyncio.Lock()
        self._revision: object = None
        self._hosts: list[ListedHost] = []
        self._listing = StudioListing([], [], [])
        self._gone_hosts: set[str] = set()
        self._silent_hosts: list[str] = []
        self._mark: object = None
        self._absent, self._scenes = AbsentHosts({}, []), SceneList(None, [])
        self._spares: list[ListedSpare] = []
        self._is_due = asyncio.Event()
        self._host_watchers = HostWatchers(self._is_due.set)
        self._owed_panics: dict[str, float] = {}  # until when, by host
        self._paying: asyncio.Future[list[None]] | None = None

    @property
    def node(self) -> AsyncNodeSocket:
        if not self._node:
            raise NodeGone(_NOT_RUNNING)
        return self._node

    def dial(self) -> NodeSocket:
        """For work in a thread."""
        node = NodeSocket(Home().dial(self.node_name))
        node.socket.settimeout(_ANSWER_SECONDS)
        return node

    @contextlib.contextmanager
    def watching(self) -> Iterator[asyncio.Event]:
        """The event is set whenever there may be news."""
        self._open_pages.add(has_news := asyncio.Event())
        try:
            yield has_news
        finally:
            self._open_pages.remove(has_news)

    async def keep_fresh(self) -> None:
        try:
            while True:
                if self._open_pages or self._owed_panics:
                    await self.refresh()
                else:
                    self.sections.clear()
                    self._host_watchers.keep_only([])
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._is_due.wait(), REFRESH_SECONDS)
                self._is_due.clear()
        finally:
            self._host_watchers.keep_only([])
            if self._node:
                self._node.close()

    async def refresh(self) -> None:
        async with self._refreshing:
            alarm = asyncio.get_running_loop().call_later(_SILENT_SECONDS, self._fail, _FROZEN)
            try:
                await self._look()
            except MsnetError:
                self._fail(_NOT_RUNNING)
            finally:
                alarm.cancel()

    async def panic(self) -> list[str]:
        """Returns the hosts that it has not reached. They get theirs when they return."""
        missed = sorted({*await self.node.ask(Panic()), *self._gone_hosts})
        self._owed_panics |= dict.fromkeys(missed, time.monotonic() + _PANIC_OWED_SECONDS)
        return missed

    async def read_gauges(self) -> None:
        answering = [host.name for host in self._hosts if host.name not in self._silent_hosts]
        await self._host_watchers.read_gauges(self.node, answering)

    async def _look(self) -> None:
        if not self._node:
            self._node = await AsyncNodeSocket.open(Home(), self.node_name, self._take)
        pulse = await self.node.ask(ReadRevision())
        if is_changed := pulse.revision != self._revision or "patch" not in self.sections:
            self._hosts = await self.node.ask(ListHosts())
            self._listing = await self.node.ask(ListStudio())
            self._revision, self.present = pulse.revision, self._listing.ends()
        if is_changed or pulse.mark != self._mark:
            self._absent = await self.node.ask(ListAbsent())
            self._scenes = await self.node.ask(ListScenes())
            self._spares = await self.node.ask(ListSpares())
        self._mark, self._silent_hosts = pulse.mark, pulse.silent_hosts
        self._host_watchers.post(self.node, [host.name for host in self._hosts])
        self._pay_panics()
        gone = self._find_gone_hosts(pulse, self._absent)
        if is_changed or gone != self._gone_hosts:
            self._gone_hosts = gone
            self.patch = studio_view.patch_of(self._listing, self.patch, gone, self._absent)
            self._publish(patch=self.patch, kinds=list(KINDS))
        self._publish_health()

    def _publish_health(self) -> None:
        gauges, gone = self._host_watchers.gauges, self._gone_hosts
        hosts = studio_view.hosts_of(self._hosts, self._silent_hosts, gone)
        links = gauges.links(hosts[0].name, gone)
        found = itertools.chain(
            troubles.of_hosts(hosts),
            troubles.of_spares(self._spares, self.present),
            troubles.of_triggers(self._scenes.triggers, self.present),
            troubles.of_patch(self.patch, gone),
            troubles.of_links(links),
            troubles.of_drivers(gauges),
        )
        self._publish(
            problem="", hosts=hosts, scenes=self._scenes, spares=self._spares, links=links,
            activity=self._host_watchers.take_activity(),
            troubles=list(itertools.islice(found, troubles.MAX_TROUBLES)),
        )  # fmt: skip

    def _pay_panics(self) -> None:
        async def pay(host: str) -> None:
            with contextlib.suppress(MsnetError):
                await self.node.ask(Panic(f"{host}:"))
                self._owed_panics.pop(host, None)

        now = time.monotonic()
        self._owed_panics = {host: end for host, end in self._owed_panics.items() if now < end}
        back = [host.name for host in self._hosts if host.name in self._owed_panics]
        if back and (not self._paying or self._paying.done()):
            self._paying = asyncio.gather(*map(pay, back))

    def _find_gone_hosts(self, pulse: StudioRevision, absent: AbsentHosts) -> set[str]:
        own = self._host_watchers.gauges.stats.get(self._hosts[0].name)
        met = {*(own.peers if own else ())} & {*pulse.known_hosts}
        awaited = {host_of(c.destination) for c in self._listing.connections if not c.active}
        return {*met, *absent.hosts, *awaited} - {host.name for host in self._hosts}

    def _take(self, message: frames.Message | None) -> None:
        if message is None:
            self._node = self._revision = None
            self._host_watchers.keep_only([])

    def _fail(self, problem: str) -> None:
        self._publish(problem=problem)

    def _publish(self, **sections: object) -> None:
        self.sections |= {name: msgspec.json.encode(each) for name, each in sections.items()}
        for has_news in self._open_pages:
            has_news.set()
