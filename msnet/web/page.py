"""One open page: keeps it up to date, and carries out what it asks."""

import asyncio
import contextlib
from collections import deque
from pathlib import Path

import msgspec
from aiohttp import WSMsgType, web

from msnet.client.async_node_socket import AsyncNodeSocket
from msnet.client.node_socket import NodeSocket
from msnet.control import frames, requests
from msnet.control.replies import Stats
from msnet.errors import MsnetError, NodeGone
from msnet.model.describe import describe
from msnet.studio import document, opening, saving
from msnet.system.home import Home
from msnet.web import messages
from msnet_protocol.midi.event import Event

_REFRESH_SECONDS = 0.25
_MONITORED_EVENTS = 50  # in one refresh; nobody reads faster


class OpenPage:
    def __init__(self, browser: web.WebSocketResponse, node: str | None) -> None:
        self._browser = browser
        self._node_name = node
        self._node: AsyncNodeSocket | None = None
        self._monitor: int | None = None
        self._events: deque[Event] = deque(maxlen=_MONITORED_EVENTS)
        self._is_listing_stale = True
        self._hosts: list[str] = []
        self._stats: dict[str, asyncio.Task[Stats]] = {}

    async def serve(self) -> None:
        refresher = asyncio.create_task(self._keep_refreshing())
        try:
            async for message in self._browser:
                if message.type == WSMsgType.TEXT:
                    await self._answer(message.data)
        finally:
            for task in (refresher, *self._stats.values()):
                task.cancel()
            if self._node:
                self._node.close()

    async def _send(self, message: messages.ToPage) -> None:
        await self._browser.send_str(msgspec.json.encode(message).decode())

    async def _keep_refreshing(self) -> None:
        with contextlib.suppress(ConnectionError):
            while True:
                try:
                    await self._send(await self._news())
                except MsnetError as error:
                    await self._send(messages.Problem(str(error)))
                await asyncio.sleep(_REFRESH_SECONDS)

    async def _news(self) -> messages.News:
        if self._node is None:
            self._node = await AsyncNodeSocket.open(Home(), self._node_name, self._take)
            await self._node.ask(requests.WatchChanges())
            self._is_listing_stale = True
        node, listing = self._node, None
        if self._is_listing_stale:
            self._is_listing_stale = False
            self._hosts = [host.name for host in await node.ask(requests.ListHosts())]
            found = await node.ask(requests.ListStudio())
            listing = messages.StudioListing(
                found.clients, found.folders, found.connections, self._hosts
            )
        # A silent host must not hold up the others, so each is asked in a task of its own.
        answered = {
            host: self._stats.pop(host) for host, task in list(self._stats.items()) if task.done()
        }
        stats = {host: task.result() for host, task in answered.items() if not task.exception()}
        for host in set(self._hosts) - self._stats.keys():
            self._stats[host] = asyncio.create_task(node.ask(requests.ReadStats(), host))
        events = [describe(event) for event in self._events]
        self._events.clear()
        return messages.News(stats, events, listing)

    def _take(self, message: frames.Message | None) -> None:
        if isinstance(message, frames.Events):
            self._events += message.events
        elif isinstance(message, frames.Changed):
            self._is_listing_stale = True
        elif message is None:
            self._node = self._monitor = None

    async def _answer(self, text: str) -> None:
        try:
            call = msgspec.json.decode(text, type=messages.PageCall)
        except (msgspec.DecodeError, RecursionError):
            return
        try:
            answer: messages.ToPage = messages.Done(call.id, await self._carry_out(call))
        except MsnetError as error:
            answer = messages.Failed(call.id, str(error))
        self._is_listing_stale = True
        await self._send(answer)

    async def _carry_out(self, call: messages.PageCall) -> object:
        if not (node := self._node):
            raise NodeGone("no node is running.")
        match call.request():
            case messages.Monitor(address):
                await self._watch(node, address)
                return None
            case messages.SaveStudio():
                return await asyncio.to_thread(self._save)
            case messages.OpenStudio(text):
                return await asyncio.to_thread(self._open, text)
            case request:
                return await node.ask(request, call.host)

    async def _watch(self, node: AsyncNodeSocket, address: str | None) -> None:
        old, self._monitor = self._monitor, None
        if old:
            await node.ask(requests.CloseClient(old))
        if address:
            opened = await node.ask(requests.OpenClient("patchbay", "tool", is_hidden=True))
            self._monitor = opened.id
            await node.ask(requests.Tap(opened.id, address, is_output=False))

    def _save(self) -> messages.Saved:
        with NodeSocket(Home().dial(self._node_name)) as node:
            saved, problems = saving.save(node)
        return messages.Saved(document.encode(saved).decode(), problems)

    def _open(self, text: str) -> messages.Opened:
        saved = document.decode(text.encode(errors="replace"), Path("the file"))
        with NodeSocket(Home().dial(self._node_name)) as node:
            return messages.Opened(opening.open_studio(node, saved, {}, with_state=True))
