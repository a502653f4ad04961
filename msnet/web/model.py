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
from msnet.control.replies import AbsentHostsReply, HostListEntry, StudioChangeMarker, StudioListing
from msnet.control.requests.hosts import ListAbsentHostsRequest
from msnet.control.requests.patching import StudioPanicRequest
from msnet.control.requests.status import (
    ListHostsRequest,
    ListStudioRequest,
    PollChangeMarkerRequest,
)
from msnet.errors import MsnetError, NodeGone
from msnet.model.address import host_of
from msnet.show.failover.requests import ListSpareSourcesRequest, SpareListEntry
from msnet.show.history.requests import ReadNextUndoRequest
from msnet.system.home import ConfigAndStatePaths
from msnet.web import show_view, studio_view, troubles
from msnet.web.host_watchers import HostActivityWatchers
from msnet.web.invitation import WebInvitation
from msnet.web.log_cache import WebLogCache
from msnet_protocol.midi.kinds import KINDS

REFRESH_SECONDS = 0.2
_SILENT_SECONDS = 1.5
_ANSWER_SECONDS = 60
_PANIC_RETRY_SECONDS = 600  # a host that returns later has long released its notes itself
_NOT_RUNNING = "This page's node is not running, so nothing here is up to date."
_FROZEN = "This page's node does not answer, so nothing here is up to date."


class WebStudioStateCache:
    """The studio's state, as JSON `sections`. A page is sent those that differ from its own."""

    def __init__(self, node_name: str | None) -> None:
        self.node_name = node_name
        self.sections: dict[str, bytes] = {}
        self.problem = ""  # why nothing is up to date
        self.present: set[str] = set()  # addresses
        self.patch = studio_view.WebPatchView([], [], [], [])
        self.invitation, self.log = WebInvitation(self.dial), WebLogCache()
        self._open_pages: set[asyncio.Event] = set()
        self._node: AsyncNodeSocket | None = None
        self._refreshing = asyncio.Lock()
        self._revision: object = None
        self._hosts: list[HostListEntry] = []
        self._listing = StudioListing([], [], [])
        self._gone_hosts: set[str] = set()
        self._silent_hosts: list[str] = []
        self._mark: object = None
        self._history_mark: object = None
        self._absent = AbsentHostsReply({}, [])
        self._scene_lists: list[show_view.WebSceneList] = []
        self._spares: list[SpareListEntry] = []
        self._is_due = asyncio.Event()
        self._host_watchers = HostActivityWatchers(self._is_due.set)
        self._due_panics: dict[str, float] = {}  # the deadline, by host
        self._panic_task: asyncio.Future[list[None]] | None = None

    @property
    def node(self) -> AsyncNodeSocket:
        if not self._node:
            raise NodeGone("This page's node was not running. Try again when it is back.")
        return self._node

    def dial(self) -> NodeSocket:
        """Open a blocking socket to the node, for work in a thread."""
        node = NodeSocket(ConfigAndStatePaths().dial(self.node_name))
        node.socket.settimeout(_ANSWER_SECONDS)
        return node

    @contextlib.contextmanager
    def watching(self) -> Iterator[asyncio.Event]:
        """Register an open page. Yield an event that is set whenever `sections` may change."""
        self._open_pages.add(has_update := asyncio.Event())
        try:
            yield has_update
        finally:
            self._open_pages.remove(has_update)

    async def refresh_forever(self) -> None:
        try:
            while True:
                if self._open_pages or self._due_panics:
                    await self.refresh()
                elif not self._refreshing.locked():
                    self._forget()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._is_due.wait(), REFRESH_SECONDS)
                self._is_due.clear()
        finally:
            self._host_watchers.keep_only([])
            if self._node:
                self._node.close()

    async def refresh(self) -> None:
        async with self._refreshing:
            timer = asyncio.get_running_loop().call_later(_SILENT_SECONDS, self._fail, _FROZEN)
            try:
                await self._poll()
            except MsnetError:
                self._fail(_NOT_RUNNING)
            finally:
                timer.cancel()

    async def panic(self) -> list[str]:
        """Send a panic, and return the hosts that it missed. They get theirs when they return."""
        asking = asyncio.ensure_future(self.node.ask(StudioPanicRequest()))
        while not (await asyncio.wait([asking], timeout=REFRESH_SECONDS))[0]:
            if self.problem:  # it is not taken back: better late than never
                asking.add_done_callback(lambda done: done.cancelled() or done.exception())
                raise MsnetError("Panic has not got through: this page's node does not answer.")
        missed = sorted({*asking.result(), *self._gone_hosts})
        self._due_panics |= dict.fromkeys(missed, time.monotonic() + _PANIC_RETRY_SECONDS)
        return missed

    async def read_link_stats(self) -> None:
        answering = [host.name for host in self._hosts if host.name not in self._silent_hosts]
        await self._host_watchers.read_link_stats(self.node, answering)

    async def _poll(self) -> None:
        if not self._node:
            self._node = await AsyncNodeSocket.open(
                ConfigAndStatePaths(), self.node_name, self._on_message
            )
        status = await self.node.ask(PollChangeMarkerRequest())
        is_changed = status.revision != self._revision or "patch" not in self.sections
        if is_marked := is_changed or status.mark != self._mark:
            await self._read_show(status)  # first, since a player waits for it
        earlier_hosts = {*self._gone_hosts, *(host.name for host in self._hosts)}
        if is_changed:
            self._hosts = await self.node.ask(ListHostsRequest())
            self._listing = await self.node.ask(ListStudioRequest())
            self._revision, self.present = status.revision, self._listing.ends()
        if is_marked:
            self._absent = await self.node.ask(ListAbsentHostsRequest())
            self._spares = await self.node.ask(ListSpareSourcesRequest())
        if status.history != self._history_mark:
            steps = await self.node.ask(ReadNextUndoRequest())
            self._publish(history={"mark": str(status.history), **msgspec.structs.asdict(steps)})
        self._history_mark, self._silent_hosts = status.history, status.silent_hosts
        self._host_watchers.watch(self.node, [host.name for host in self._hosts])
        self._send_due_panics()
        gone = self._find_gone_hosts(status, earlier_hosts)
        if is_changed or gone != self._gone_hosts:
            self._gone_hosts = gone
            self.patch = studio_view.patch_of(self._listing, self.patch, gone, self._absent)
            self._publish(patch=self.patch, kinds=list(KINDS))
        self._publish_health()

    async def _read_show(self, status: StudioChangeMarker) -> None:
        try:
            show, places = await show_view.read(self.node, status.show)
        except NodeGone:
            raise
        except MsnetError:  # a part was removed meanwhile, so the next poll reads it again
            return
        self._mark, self._scene_lists = status.mark, show.lists
        self._publish(show=show, places=places)

    def _forget(self) -> None:
        """Drop what was seen. With no page open, it is not kept up to date."""
        self.sections.clear()
        self._host_watchers.keep_only([])
        self.patch, self._history_mark = studio_view.WebPatchView([], [], [], []), None
        self._hosts, self._gone_hosts = [], set()

    def _publish_health(self) -> None:
        link_quality, gone, self.problem = self._host_watchers.link_quality, self._gone_hosts, ""
        hosts = studio_view.hosts_of(self._hosts, self._silent_hosts, gone)
        links = link_quality.links(hosts[0].name, gone)
        found = itertools.chain(
            troubles.of_hosts(hosts),
            troubles.of_clients(self.patch, gone, self._spares, has_spare=False),
            troubles.of_triggers(self._scene_lists, self.present),
            troubles.of_connections(self.patch),
            troubles.of_spares(self._spares),
            troubles.of_clients(self.patch, gone, self._spares, has_spare=True),
            troubles.of_links(links),
            troubles.of_drivers(link_quality),
        )
        self._publish(
            problem="", hosts=hosts, spares=self._spares, links=links,
            activity=self._host_watchers.take_activity(), invitation=self.invitation.view,
            troubles=list(itertools.islice(found, troubles.MAX_TROUBLES)),
        )  # fmt: skip

    def _send_due_panics(self) -> None:
        async def send(host: str) -> None:
            with contextlib.suppress(MsnetError):
                await self.node.ask(StudioPanicRequest(f"{host}:"))
                self._due_panics.pop(host, None)

        now = time.monotonic()
        self._due_panics = {host: end for host, end in self._due_panics.items() if now < end}
        back = [host.name for host in self._hosts if host.name in self._due_panics]
        if back and (not self._panic_task or self._panic_task.done()):
            self._panic_task = asyncio.gather(*map(send, back))

    def _find_gone_hosts(self, status: StudioChangeMarker, earlier: set[str]) -> set[str]:
        own = self._host_watchers.link_quality.stats.get(self._hosts[0].name)
        met = {*earlier, *(own.peers if own else ())} & {*status.known_hosts}
        awaited = {host_of(c.destination) for c in self._listing.connections if not c.active}
        return {*met, *self._absent.hosts, *awaited} - {host.name for host in self._hosts}

    def _on_message(self, message: frames.Message | None) -> None:
        if message is None:
            self._node = self._revision = None
            self._host_watchers.keep_only([])

    def _fail(self, problem: str) -> None:
        self.problem = problem
        self._publish(problem=problem)

    def _publish(self, **sections: object) -> None:
        self.sections |= {name: msgspec.json.encode(each) for name, each in sections.items()}
        for has_update in self._open_pages:
            has_update.set()
