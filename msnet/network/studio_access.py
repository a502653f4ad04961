"""Gives handlers access to the whole studio, and dispatches each request to its handler."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AbstractAsyncContextManager, nullcontext
from typing import Any, TypeVar

from msgspec.structs import replace

from msnet.control import frames
from msnet.control.request import ControlRequest, RequestAccessScope
from msnet.control.requests.status import AwaitChangesAppliedRequest
from msnet.errors import MsnetError, printable
from msnet.model import lookup
from msnet.model.address import host_of
from msnet.model.directory import DeviceProblem, PatchConnection
from msnet.model.history import ChangeLabel, as_change
from msnet.model.steps import Steps
from msnet.network.driver import NetworkDriver
from msnet.network.remote_requests import RemoteRequestChannel
from msnet.routing.router import RouteManager
from msnet.system.slices import in_slices
from msnet_protocol.units import SECOND

R = TypeVar("R")

_SETTLE_TIMEOUT = 1 * SECOND  # a slower host learns of a change after `settle` has returned

log = logging.getLogger(__name__)


class StudioRequestDispatcher:
    """Finds clients, asks any host a request, and waits for a change to be in force everywhere."""

    def __init__(self, router: RouteManager, network: NetworkDriver) -> None:
        self.name = router.host
        self.router, self.graph = router, router.graph
        self.kernel, self.timeline = router.kernel, router.timeline
        self.remote = RemoteRequestChannel(network, self.answer)
        self.before_reply: Callable[[], Awaitable[None]] | None = None  # unless it is urgent
        # A block in which several hosts change. If it is cut short, all take their parts back.
        self.whole_change: Callable[[], AbstractAsyncContextManager[None]] = nullcontext
        self._network = network
        self._kinds: dict[str, type[ControlRequest[Any]]] = {}  # by their names on the wire
        self._handlers: dict[type[ControlRequest[Any]], Callable[..., Awaitable[Any]]] = {}

    def add_handlers(self, *owners: object) -> None:
        """Register the owners' methods that are marked with `handles`."""
        for owner in owners:
            for name, method in vars(type(owner)).items():
                if kind := getattr(method, "handled", None):
                    self._kinds[kind.wire_name], self._handlers[kind] = kind, getattr(owner, name)

    def find_host(self, name: str) -> str:
        return lookup.find_host(self.graph, name)

    async def find(self, text: str) -> str:
        return await in_slices(lookup.find(self.graph, text, self.name))

    async def ask(self, host: str, request: ControlRequest[R]) -> R:
        if host != self.name:
            return await self.remote.ask(host, request)
        return await self._handle(request, None)

    async def ask_all(self, by_host: Mapping[str, ControlRequest[R]]) -> dict[str, R | MsnetError]:
        """Ask all the hosts concurrently, so that a silent one holds up no other."""

        async def ask(host: str) -> R | MsnetError:
            try:
                return await self.ask(host, by_host[host])
            except MsnetError as error:
                return error

        return dict(zip(by_host, await asyncio.gather(*map(ask, by_host)), strict=True))

    async def settle(self) -> None:
        """Return once the latest change is in force here, and known to every host."""
        await self.let_router_catch_up()
        give_up_at = self.timeline.now() + _SETTLE_TIMEOUT
        while not self._network.host.is_directory_known and self.timeline.now() < give_up_at:
            await asyncio.sleep(0.002)

    async def trouble_of(self, connection: PatchConnection) -> DeviceProblem | None:
        """Return a new connection's trouble, once its devices' hosts have tried to open them."""
        members = {end: self.graph.members.get(end) for end in connection.ends}
        hosts = {host_of(end) for end, m in members.items() if m and m.role == "device"}
        await self.ask_all({host: AwaitChangesAppliedRequest() for host in hosts})
        await self.let_router_catch_up()
        return self.graph.trouble_of(connection)

    async def let_router_catch_up(self) -> None:
        def mark() -> Steps[None]:
            caught_up.set()
            yield from ()

        if self.router.steps:
            caught_up = asyncio.Event()
            self.router.steps.add(mark())
            await caught_up.wait()

    # For programs and other hosts

    async def answer(self, call: frames.RequestFrame, program: object = None) -> frames.ReplyFrame:
        change = replace(call.change or ChangeLabel(), host=self.name) if program else call.change
        try:
            with as_change(change):
                return frames.ReplyFrame.of(call.id, await self._dispatch(call, program))
        except (MsnetError, ValueError) as error:
            return frames.ReplyFrame(call.id, error=str(error))
        except Exception as error:
            log.exception("the request %s failed", call.wire_name)
            text = f"{self.name} failed ({error!r}). Its log has the details."
            return frames.ReplyFrame(call.id, error=text)

    async def _dispatch(self, call: frames.RequestFrame, program: object) -> object:
        kind, is_remote = self._kinds.get(call.wire_name), program is None or bool(call.host)
        if kind is None or (is_remote and kind.scope is not RequestAccessScope.STUDIO):
            name = printable(call.wire_name)
            raise MsnetError(f"{self.name} has no command {name}. Upgrade msnet there.")
        if call.host and program:
            return await self.ask(self.find_host(call.host), call.request(kind))
        result = await self._handle(call.request(kind), program)
        if self.before_reply and not kind.is_urgent:
            await self.before_reply()
        return result

    async def _handle(self, request: ControlRequest[R], program: object) -> R:
        if not request.is_urgent:
            await self.let_router_catch_up()
        context = (program,) if request.scope is RequestAccessScope.PROGRAM else ()
        result: R = await self._handlers[type(request)](*context, request)
        return result
