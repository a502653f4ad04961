"""Who is playing on each host, and how it fares.

Each question takes time from a node's notes. So a lookout waits until its host has news.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable, Collection

from msgspec import Struct

from msnet.client.async_node_socket import AsyncNodeSocket
from msnet.control.requests.status import AwaitActivity, ReadStats
from msnet.errors import MsnetError
from msnet.web.links import LinkQualityTracker

_RETRY_SECONDS = 0.25


class PlayingClients(Struct):
    sending: list[str]
    receiving: list[str]


class HostWatchers:
    """One for each host, in a task of its own, so that none holds up another."""

    def __init__(self, on_trouble: Callable[[], None]) -> None:
        self.gauges = LinkQualityTracker()
        self._on_trouble = on_trouble
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._playing: dict[str, PlayingClients] = {}
        self._unshown: dict[str, PlayingClients] = {}  # so that a lone note blinks
        self._reading: set[str] = set()

    def post(self, node: AsyncNodeSocket, hosts: Collection[str]) -> None:
        self.keep_only(hosts)
        for host in set(hosts) - self._tasks.keys():
            self._tasks[host] = asyncio.create_task(self._watch(node, host))

    def keep_only(self, hosts: Collection[str]) -> None:
        self.gauges.age(hosts, time.monotonic())
        for host in self._tasks.keys() - hosts:
            self._tasks.pop(host).cancel()
            self._playing.pop(host, None)

    def take_activity(self) -> PlayingClients:
        found, self._unshown = (self._playing | self._unshown).values(), {}
        return PlayingClients(
            [address for each in found for address in each.sending],
            [address for each in found for address in each.receiving],
        )

    async def read_gauges(self, node: AsyncNodeSocket, hosts: list[str]) -> None:
        """Round trips and margins are no news, so they are read only for a page that shows them."""
        for host in hosts:
            if host not in self._reading:
                self._reading.add(host)
                with contextlib.suppress(MsnetError):
                    await self._read_stats(node, host)
                self._reading.remove(host)

    async def _watch(self, node: AsyncNodeSocket, host: str) -> None:
        while True:
            with contextlib.suppress(MsnetError):
                await self._await_news(node, host)
            self._show(host, PlayingClients([], []))
            await asyncio.sleep(_RETRY_SECONDS)

    async def _await_news(self, node: AsyncNodeSocket, host: str) -> None:
        await self._read_stats(node, host)
        seen = health = None
        while True:
            glance = await node.ask(AwaitActivity(seen), host)
            self._show(host, PlayingClients(glance.sending, glance.receiving))
            if glance.health != health:
                await self._read_stats(node, host)
                self._on_trouble()
            seen, health = glance.mark, glance.health

    async def _read_stats(self, node: AsyncNodeSocket, host: str) -> None:
        stats = await node.ask(ReadStats(), host)
        if stats.name == host and host in self._tasks:
            self.gauges.note(stats, time.monotonic())

    def _show(self, host: str, activity: PlayingClients) -> None:
        self._playing[host] = activity
        if activity.sending or activity.receiving:
            self._unshown[host] = activity
