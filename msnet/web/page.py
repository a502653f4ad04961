"""The WebSocket of one open page: sends it updates, and runs its commands."""

import asyncio
import contextlib
import functools
import time

import msgspec
from aiohttp import WSMsgType, web

from msnet.errors import MsnetError
from msnet.web import checks, messages
from msnet.web.jobs.job import WebJobRequest, in_thread
from msnet.web.log_cache import WebSearchLogRequest
from msnet.web.model import WebStudioStateCache
from msnet.web.monitor import WebMidiMonitor
from msnet.web.wording import for_page, reply_for_page

MAX_CALLS = 32  # at once. A panic always gets through
_KEEPALIVE_SECONDS = 1


class WebPageConnection:
    def __init__(self, browser: web.WebSocketResponse, model: WebStudioStateCache) -> None:
        self._browser = browser
        self._model = model
        self._monitor = WebMidiMonitor(model)
        self._monitor_due = asyncio.Event()
        self._sent: dict[str, bytes] = {}
        self._calls: set[asyncio.Task[None]] = set()

    async def serve(self) -> None:
        with self._model.watching() as has_update, self._model.watching() as monitor_due:
            work = self._push_updates(has_update), self._run_monitor(monitor_due)
            tasks = [asyncio.create_task(each) for each in work]
            self._monitor_due = monitor_due
            has_update.set()  # the page learns our clock from it, and can do nothing before
            try:
                async for message in self._browser:
                    if message.type == WSMsgType.TEXT:
                        await self._start_call(message.data)
            finally:
                for task in tasks:  # but a call goes on, so that nothing is left half done
                    task.cancel()
                self._monitor.close()

    async def _push_updates(self, has_update: asyncio.Event) -> None:
        while True:
            with contextlib.suppress(TimeoutError):  # a frozen node must not silence us too
                await asyncio.wait_for(has_update.wait(), _KEEPALIVE_SECONDS)
            has_update.clear()
            await self._send_update()

    async def _run_monitor(self, monitor_due: asyncio.Event) -> None:
        while await monitor_due.wait():
            monitor_due.clear()
            await self._monitor.follow()

    async def _send_update(self) -> None:
        sections = self._model.sections.items()
        changed = {name: each for name, each in sections if self._sent.get(name) != each}
        self._sent |= changed
        update: dict[str, object] = {name: msgspec.Raw(each) for name, each in changed.items()}
        if heard := self._monitor.take_lines():
            update["heard"] = heard
        await self._send(update | {"at": 1000 * time.monotonic()})  # even with no news

    async def _send(self, message: object) -> None:
        with contextlib.suppress(ConnectionError):
            await self._browser.send_str(msgspec.json.encode(message).decode())

    async def _start_call(self, text: str) -> None:
        try:
            call = msgspec.json.decode(text, type=messages.WebRequestEnvelope)
        except (msgspec.DecodeError, RecursionError):
            return
        if len(self._calls) >= MAX_CALLS * (2 if call.wire_name == "panic" else 1):
            await self._send({"id": call.id, "error": "Too much is under way. Wait a moment."})
            return
        self._calls.add(task := asyncio.create_task(self._answer(call)))
        task.add_done_callback(self._calls.discard)

    async def _answer(self, call: messages.WebRequestEnvelope) -> None:
        try:
            request = call.request(messages.COMMANDS)
            if call.sent_at is not None:
                await checks.check_fresh(self._model, request, call.sent_at)
            checks.check_safe(self._model, request)
            answer = {"result": reply_for_page(await self._execute(request, call))}
            if call.sent_at is not None and not isinstance(request, messages.WebPanicRequest):
                await self._model.refresh()  # the page shows the change before the reply
                await self._send_update()
        except MsnetError as error:
            answer = {"error": for_page(str(error))}
        await self._send({"id": call.id, **answer})

    async def _execute(
        self, request: messages.PageRequest, call: messages.WebRequestEnvelope
    ) -> object:
        model = self._model
        match request:
            case messages.WebMidiMonitorRequest(address):
                self._monitor.wanted = address
                self._monitor_due.set()
            case messages.WebPanicRequest():
                return {"missed": await model.panic()}
            case messages.WebLinkQualityRequest():
                await model.read_link_stats()
            case messages.WebInvitationRequest(is_open):
                await (model.invitation.open() if is_open else model.invitation.close())
            case WebSearchLogRequest():
                search = functools.partial(model.log.search, request)
                return await asyncio.wrap_future(in_thread(model.dial, search))
            case WebJobRequest():
                return await asyncio.wrap_future(in_thread(model.dial, request.run))
            case _:
                return await model.node.ask(request, call.host, call.change)
        return None
