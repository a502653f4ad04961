"""The WebSocket of one open page: sends it updates, and runs its commands."""

import asyncio
import contextlib
import threading
from concurrent.futures import Future

import msgspec
from aiohttp import WSMsgType, web
from msgspec.structs import replace

from msnet.control.requests.components import (
    ComponentSettingsRequest,
    ListComponentTypesRequest,
    StopComponentRequest,
)
from msnet.control.requests.drivers import AddBridgeRequest
from msnet.control.requests.files import ListFilesRequest
from msnet.control.requests.patching import (
    ChangeClientFolderRequest,
    ConnectRequest,
    DisconnectRequest,
    MoveToFolderRequest,
)
from msnet.errors import MsnetError
from msnet.model.address import enclosing_folder
from msnet.model.folders import suggested_hops
from msnet.show.scenes.requests import SceneChangeReply
from msnet.show.store.requests import ShowEditReply
from msnet.web import jobs, messages
from msnet.web.model import WebStudioStateCache
from msnet.web.monitor import WebMidiMonitor
from msnet.web.troubles import for_page

MAX_CALLS = 32  # at once. A panic always gets through
_KEEPALIVE_SECONDS = 1
_NO_REFRESH_AFTER = (
    *(ListFilesRequest, ListComponentTypesRequest, ComponentSettingsRequest),
    *(messages.WebMidiMonitorRequest, messages.WebPanicRequest, messages.WebLinkQualityRequest),
)

_BRIDGE_KEYS = {"driver", "invite", "allow", "port", "number"}  # none names a file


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
        await self._send(update)  # even if empty: so the page knows that we are there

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
            answer = {"result": await self._execute(request, call.host)}
            if not isinstance(request, _NO_REFRESH_AFTER):
                await self._model.refresh()  # the page shows the change before the reply
                await self._send_update()
        except MsnetError as error:
            answer = {"error": for_page(str(error))}
        await self._send({"id": call.id, **answer})

    async def _execute(self, request: messages.PageRequest, host: str | None) -> object:
        self._check(request)
        match request:
            case messages.WebMidiMonitorRequest(address):
                self._monitor.wanted = address
                self._monitor_due.set()
                return None
            case messages.WebPanicRequest():
                return await self._model.panic()
            case messages.WebLinkQualityRequest():
                await self._model.read_link_stats()
                return None
            case jobs.WebJobRequest():
                return await asyncio.wrap_future(self._run_in_thread(request))
            case ConnectRequest():
                made = await self._model.node.ask(request)
                return replace(made, notes=[for_page(note) for note in made.notes or ()])
            case _:
                return _reply_for_page(await self._model.node.ask(request, host))

    def _check(self, request: messages.PageRequest) -> None:
        """Refuse an unsafe request. The node would match a gone address to part of another."""
        match request:
            case ChangeClientFolderRequest(action="add"):
                pass
            case (
                ChangeClientFolderRequest(address=address)
                | ComponentSettingsRequest(address)
                | StopComponentRequest(address)
                | MoveToFolderRequest(address)
                | jobs.WebSendTestNoteRequest(address)
                | jobs.WebSysExBackupRequest(address)
                | jobs.WebSysExRestoreRequest(address)
            ) if address not in self._model.present:
                raise MsnetError(f"{address} is absent.")
            case ConnectRequest(source, destination) if enclosing_folder(
                source
            ) != enclosing_folder(destination):
                hops = ", then ".join(f"{a} to {b}" for a, b in suggested_hops(source, destination))
                raise MsnetError(f"A cable cannot cross the edge of a folder. Join {hops}.")
            case DisconnectRequest(source, destination):
                connections = self._model.patch.connections
                if all((c.source, c.destination) != (source, destination) for c in connections):
                    raise MsnetError("That connection is no longer there.")
            case AddBridgeRequest(table=table) if not table.keys() <= _BRIDGE_KEYS:
                raise MsnetError("The page cannot set that. Use `msnet bridge add`.")

    def _run_in_thread(self, job: jobs.WebJobRequest) -> Future[object]:
        """Run a job in a daemon thread, not a pool: a long restore must not block shutdown."""
        result = Future[object]()

        def run() -> None:
            result.set_running_or_notify_cancel()
            try:
                with self._model.dial() as node:
                    result.set_result(job.run(node))
            except Exception as error:
                result.set_exception(error)

        threading.Thread(target=run, name="msnet-job", daemon=True).start()
        return result


def _reply_for_page(reply: object) -> object:
    match reply:
        case SceneChangeReply(problems=problems) | ShowEditReply(problems=problems):
            return replace(reply, problems=[*map(for_page, problems)])
        case [str(), *_]:  # problems too
            return [for_page(str(each)) for each in reply]
    return reply
