"""One open page: keeps it up to date, and carries out what it asks."""

import asyncio
import contextlib
from collections import deque
from pathlib import Path
from typing import Any

import msgspec
from aiohttp import WSMsgType, web

from msnet import ipc
from msnet.client.attachment import Attachment
from msnet.client.line import Line
from msnet.errors import MsnetError, NodeGone
from msnet.model.describe import describe
from msnet.studio import document, maker, opening
from msnet.system.home import Home
from msnet_protocol.midi.event import Event

_REFRESH_SECONDS = 0.25
_MONITORED_EVENTS = 50  # in one refresh; nobody reads faster
_NODE_COMMANDS = {
    "connect",
    "disconnect",
    "panic",
    "components",
    "start_component",
    "stop_component",
    "settings",
}


class _Request(msgspec.Struct):
    id: int
    command: str
    arguments: dict[str, Any] = {}
    host: str | None = None


class Visitor:
    def __init__(self, browser: web.WebSocketResponse, node: str | None) -> None:
        self._browser = browser
        self._node_name = node
        self._node: Attachment | None = None
        self._monitor: int | None = None
        self._events: deque[Event] = deque(maxlen=_MONITORED_EVENTS)
        self._is_listing_stale = True
        self._hosts: list[str] = []
        self._stats: dict[str, asyncio.Task[Any]] = {}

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

    async def _keep_refreshing(self) -> None:
        with contextlib.suppress(ConnectionError):
            while True:
                try:
                    news = await self._news()
                except MsnetError as error:
                    news = {"problem": str(error)}
                await self._browser.send_json(news)
                await asyncio.sleep(_REFRESH_SECONDS)

    async def _news(self) -> dict[str, Any]:
        if self._node is None:
            self._node = await Attachment.open(Home(), self._node_name, self._take)
            await self._node.call("watch_changes")
            self._is_listing_stale = True
        node, news = self._node, dict[str, Any]()
        if self._is_listing_stale:
            self._is_listing_stale = False
            self._hosts = [host["name"] for host in await node.call("hosts")]
            news["listing"] = await node.call("list") | {"hosts": self._hosts}
        # A silent host must not hold up the others, so each is asked in a task of its own.
        answered = {
            host: self._stats.pop(host) for host, task in list(self._stats.items()) if task.done()
        }
        news["stats"] = {
            host: task.result() for host, task in answered.items() if not task.exception()
        }
        for host in set(self._hosts) - self._stats.keys():
            self._stats[host] = asyncio.create_task(node.call("stats", host))
        news["events"] = [describe(event) for event in self._events]
        self._events.clear()
        return news

    def _take(self, message: ipc.Message | None) -> None:
        if isinstance(message, ipc.Events):
            self._events += message.events
        elif isinstance(message, ipc.Changed):
            self._is_listing_stale = True
        elif message is None:
            self._node = self._monitor = None

    async def _answer(self, text: str) -> None:
        try:
            request = msgspec.json.decode(text, type=_Request)
        except msgspec.DecodeError:
            return
        try:
            answer = {"result": await self._carry_out(request)}
        except (MsnetError, KeyError, OverflowError) as error:
            answer = {"error": str(error)}
        self._is_listing_stale = True
        await self._browser.send_json({"id": request.id} | answer)

    async def _carry_out(self, request: _Request) -> Any:
        if not (node := self._node):
            raise NodeGone("no node is running.")
        if request.command in _NODE_COMMANDS:
            return await node.call(request.command, request.host, **request.arguments)
        if request.command == "monitor":
            return await self._watch(node, request.arguments["address"])
        if request.command == "save":
            return await asyncio.to_thread(self._save)
        if request.command == "open":
            return await asyncio.to_thread(self._open, str(request.arguments["text"]))
        raise MsnetError(f"the patchbay has no command {request.command}.")

    async def _watch(self, node: Attachment, address: str | None) -> None:
        old, self._monitor = self._monitor, None
        if old:
            await node.call("close_client", client=old)
        if address:
            opened = await node.call("open_client", name="patchbay", role="tool", is_hidden=True)
            self._monitor = opened["id"]
            await node.call("tap", client=self._monitor, address=address, is_output=False)

    def _save(self) -> dict[str, Any]:
        with Line(Home().dial(self._node_name)) as line:
            saved, problems = maker.save(line)
        return {"text": document.encode(saved).decode(), "problems": problems}

    def _open(self, text: str) -> dict[str, Any]:
        saved = document.decode(text.encode(errors="replace"), Path("the file"))
        with Line(Home().dial(self._node_name)) as line:
            return {"problems": opening.open_studio(line, saved, {}, with_state=True)}
