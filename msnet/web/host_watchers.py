"""Each host's activity and link statistics, followed for the page.

Each request takes time from a node's MIDI work, so a watcher waits until its host has a change.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable, Collection

from msgspec import Struct

from msnet.client.async_node_socket import AsyncNodeSocket
from msnet.control.requests.status import AwaitMidiActivityRequest, ReadStatsRequest
from msnet.errors import MsnetError
from msnet.web.links import LinkQualityTracker

_RETRY_SECONDS = 0.25


class ClientsWithMidiActivity(Struct):
    sending: list[str]
    receiving: list[str]


class HostActivityWatchers:
    """A watcher task for each host, so that a slow host holds up no other."""

    def __init__(self, on_health_change: Callable[[], None]) -> None:
        self.link_quality = LinkQualityTracker()
        self._on_health_change = on_health_change
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._playing: dict[str, ClientsWithMidiActivity] = {}
        self._unshown: dict[str, ClientsWithMidiActivity] = {}  # so that a lone note blinks
        self._reading: set[str] = set()

    def watch(self, node: AsyncNodeSocket, hosts: Collection[str]) -> None:
        self.keep_only(hosts)
        for host in set(hosts) - self._tasks.keys():
            self._tasks[host] = asyncio.create_task(self._watch(node, host))

    def keep_only(self, hosts: Collection[str]) -> None:
        self.link_quality.prune(hosts, time.monotonic())
        for host in self._tasks.keys() - hosts:
            self._tasks.pop(host).cancel()
            self._playing.pop(host, None)

    def take_activity(self) -> ClientsWithMidiActivity:
        found, self._unshown = (self._playing | self._unshown).values(), {}
        return ClientsWithMidiActivity(
            [address for each in found for address in each.sending],
            [address for each in found for address in each.receiving],
        )

    async def read_link_stats(self, node: AsyncNodeSocket, hosts: list[str]) -> None:
        """Read round trips and margins, for a page that shows them. They wake no watcher."""
        for host in hosts:
            if host not in self._reading:
                self._reading.add(host)
                with contextlib.suppress(MsnetError):
                    await self._read_stats(node, host)
                self._reading.remove(host)

    async def _watch(self, node: AsyncNodeSocket, host: str) -> None:
        while True:
            with contextlib.suppress(MsnetError):
                await self._follow_activity(node, host)
            self._set_activity(host, ClientsWithMidiActivity([], []))
            await asyncio.sleep(_RETRY_SECONDS)

    async def _follow_activity(self, node: AsyncNodeSocket, host: str) -> None:
        await self._read_stats(node, host)
        seen = health = None
        while True:
            activity = await node.ask(AwaitMidiActivityRequest(seen), host)
            self._set_activity(host, ClientsWithMidiActivity(activity.sending, activity.receiving))
            if activity.health != health:
                await self._read_stats(node, host)
                self._on_health_change()
            seen, health = activity.mark, activity.health

    async def _read_stats(self, node: AsyncNodeSocket, host: str) -> None:
        stats = await node.ask(ReadStatsRequest(), host)
        if stats.name == host and host in self._tasks:
            self.link_quality.update(stats, time.monotonic())

    def _set_activity(self, host: str, activity: ClientsWithMidiActivity) -> None:
        self._playing[host] = activity
        if activity.sending or activity.receiving:
            self._unshown[host] = activity
