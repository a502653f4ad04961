"""One open page: keeps it up to date, and carries out what it asks."""

import asyncio
import contextlib
import threading
from concurrent.futures import Future

import msgspec
from aiohttp import WSMsgType, web
from msgspec.structs import replace

from msnet.control.requests.components import ChangeSettings, ListComponents, StopComponent
from msnet.control.requests.drivers import AddBridge
from msnet.control.requests.files import ListFiles
from msnet.control.requests.patching import ChangeFolder, Connect, Disconnect, Move
from msnet.errors import MsnetError
from msnet.model.address import room_of
from msnet.model.folders import way_round
from msnet.show.scenes.requests import SceneEntered
from msnet.show.store.requests import ShowEdited
from msnet.web import jobs, messages
from msnet.web.model import StudioModel
from msnet.web.monitor import PageMonitor
from msnet.web.troubles import in_page_words

MAX_CALLS = 32  # at once. A panic always gets through
_LONGEST_SILENCE_SECONDS = 1
_NOT_IN_THE_MODEL = (
    *(ListFiles, ListComponents, ChangeSettings),
    *(messages.ListenMessage, messages.PanicMessage, messages.ReadLinksMessage),
)

_BRIDGE_KEYS = {"driver", "invite", "allow", "port", "number"}  # none names a file


class PageConnection:
    def __init__(self, browser: web.WebSocketResponse, model: StudioModel) -> None:
        self._browser = browser
        self._model = model
        self._monitor = PageMonitor(model)
        self._may_listen = asyncio.Event()
        self._sent: dict[str, bytes] = {}
        self._calls: set[asyncio.Task[None]] = set()

    async def serve(self) -> None:
        with self._model.watching() as has_news, self._model.watching() as may_listen:
            work = self._keep_telling(has_news), self._keep_listening(may_listen)
            tasks = [asyncio.create_task(each) for each in work]
            self._may_listen = may_listen
            try:
                async for message in self._browser:
                    if message.type == WSMsgType.TEXT:
                        await self._begin(message.data)
            finally:
                for task in tasks:  # but a call goes on, so that nothing is left half done
                    task.cancel()
                self._monitor.close()

    async def _keep_telling(self, has_news: asyncio.Event) -> None:
        while True:
            with contextlib.suppress(TimeoutError):  # a frozen node must not silence us too
                await asyncio.wait_for(has_news.wait(), _LONGEST_SILENCE_SECONDS)
            has_news.clear()
            await self._tell_news()

    async def _keep_listening(self, may_listen: asyncio.Event) -> None:
        while await may_listen.wait():
            may_listen.clear()
            await self._monitor.follow()

    async def _tell_news(self) -> None:
        sections = self._model.sections.items()
        changed = {name: each for name, each in sections if self._sent.get(name) != each}
        self._sent |= changed
        news: dict[str, object] = {name: msgspec.Raw(each) for name, each in changed.items()}
        if heard := self._monitor.take():
            news["heard"] = heard
        await self._send(news)  # even if empty: so the page knows that we are there

    async def _send(self, message: object) -> None:
        with contextlib.suppress(ConnectionError):
            await self._browser.send_str(msgspec.json.encode(message).decode())

    async def _begin(self, text: str) -> None:
        try:
            call = msgspec.json.decode(text, type=messages.PageCall)
        except (msgspec.DecodeError, RecursionError):
            return
        if len(self._calls) >= MAX_CALLS * (2 if call.wire_name == "panic" else 1):
            await self._send({"id": call.id, "error": "Too much is under way. Wait a moment."})
            return
        self._calls.add(task := asyncio.create_task(self._answer(call)))
        task.add_done_callback(self._calls.discard)

    async def _answer(self, call: messages.PageCall) -> None:
        try:
            request = call.request(messages.COMMANDS)
            answer = {"result": await self._carry_out(request, call.host)}
            if not isinstance(request, _NOT_IN_THE_MODEL):
                await self._model.refresh()  # shown before it is called done
                await self._tell_news()
        except MsnetError as error:
            answer = {"error": in_page_words(str(error))}
        await self._send({"id": call.id, **answer})

    async def _carry_out(self, request: messages.PageRequest, host: str | None) -> object:
        self._check(request)
        match request:
            case messages.ListenMessage(address):
                self._monitor.wanted = address
                self._may_listen.set()
                return None
            case messages.PanicMessage():
                return await self._model.panic()
            case messages.ReadLinksMessage():
                await self._model.read_gauges()
                return None
            case jobs.PageJob():
                return await asyncio.wrap_future(self._send_on(request))
            case Connect():
                made = await self._model.node.ask(request)
                return replace(made, notes=[in_page_words(note) for note in made.notes or ()])
            case _:
                return _reworded(await self._model.node.ask(request, host))

    def _check(self, request: messages.PageRequest) -> None:
        """The node would take an address that has gone for a part of another."""
        match request:
            case ChangeFolder(action="add"):
                pass
            case (
                ChangeFolder(address=address)
                | ChangeSettings(address)
                | StopComponent(address)
                | Move(address)
                | jobs.SendTestNote(address)
                | jobs.BackUpInstrument(address)
                | jobs.RestoreInstrument(address)
            ) if address not in self._model.present:
                raise MsnetError(f"{address} is absent.")
            case Connect(source, destination) if room_of(source) != room_of(destination):
                way = ", then ".join(f"{a} to {b}" for a, b in way_round(source, destination))
                raise MsnetError(f"A cable cannot cross the edge of a folder. Join {way}.")
            case Disconnect(source, destination):
                connections = self._model.patch.connections
                if all((c.source, c.destination) != (source, destination) for c in connections):
                    raise MsnetError("That connection is no longer there.")
            case AddBridge(table=table) if not table.keys() <= _BRIDGE_KEYS:
                raise MsnetError("The page cannot set that. Use `msnet bridge add`.")

    def _send_on(self, errand: jobs.PageJob) -> Future[object]:
        """Not in a pool: a restore may take minutes, and must not keep the server from ending."""
        result = Future[object]()

        def run() -> None:
            result.set_running_or_notify_cancel()
            try:
                with self._model.dial() as node:
                    result.set_result(errand.run(node))
            except Exception as error:
                result.set_exception(error)

        threading.Thread(target=run, name="msnet-errand", daemon=True).start()
        return result


def _reworded(reply: object) -> object:
    match reply:
        case SceneEntered(problems=problems) | ShowEdited(problems=problems):
            return replace(reply, problems=[*map(in_page_words, problems)])
        case [str(), *_]:  # problems too
            return [in_page_words(str(each)) for each in reply]
    return reply
