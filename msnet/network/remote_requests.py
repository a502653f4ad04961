"""Requests from one node to another, carried as private events."""

import asyncio
import itertools
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from msnet.control import frames
from msnet.control.request import ControlRequest
from msnet.control.requests.status import PingRequest
from msnet.errors import MsnetError, printable
from msnet.model.history import current_change
from msnet.network.driver import NetworkDriver
from msnet_protocol.lan.notices import DeliveryOutcome
from msnet_protocol.midi.event import Event

R = TypeVar("R")

MAX_CALLS_IN_PROGRESS = 256
MAX_CALL_BYTES = 4 * 2**20
REPLY_TIMEOUT_SECONDS = 5
_GRACE_SECONDS = 0.3
_TAG = 0
_NO_REPLY = -1  # as the id of a call


class RemoteRequestChannel:
    def __init__(
        self,
        network: NetworkDriver,
        answer: Callable[[frames.RequestFrame], Awaitable[frames.ReplyFrame]],
    ) -> None:
        self._network = network
        self._answer = answer
        self._ids = itertools.count()
        self._waiting: dict[tuple[str, int], asyncio.Future[frames.ReplyFrame | None]] = {}
        self._answering: set[asyncio.Task[None]] = set()
        network.on_private = self._receive

    async def ask(self, host: str, request: ControlRequest[R]) -> R:
        # Ping first: a frozen or half-connected host could make the change after we gave up.
        if request.would_change():
            await self.ask(host, PingRequest())
        if reply := await self._call(host, request):
            return reply.unwrap(request)
        if request.would_change():
            raise MsnetError(
                f"{host} stopped answering, and may or may not have made the change. "
                "Check `msnet list` and `msnet doctor`."
            )
        raise MsnetError(f"{host} does not answer. Check `msnet hosts` and `msnet doctor`.")

    async def tell(self, host: str, request: ControlRequest[None]) -> None:
        """Send a request that gets no reply. Return once it has arrived, or is given up."""
        done = asyncio.Event()
        self._send(host, frames.RequestFrame.of(_NO_REPLY, request), lambda outcome: done.set())
        await done.wait()

    async def _call(self, host: str, request: ControlRequest[Any]) -> frames.ReplyFrame | None:
        change = current_change.get() if request.would_change() else None
        call = frames.RequestFrame.of(next(self._ids), request, None, change)
        if len(call.fields) > MAX_CALL_BYTES - 1024:
            raise MsnetError(f"the request to {host} is over the limit of {MAX_CALL_BYTES} bytes.")
        self._waiting[host, call.id] = asyncio.get_running_loop().create_future()
        reply = self._waiting[host, call.id]

        def give_up() -> None:
            if not reply.done():
                reply.set_result(None)

        def on_outcome(outcome: DeliveryOutcome) -> None:
            if outcome == DeliveryOutcome.UNCONFIRMED:  # perhaps only the ACKs were lost
                reply.get_loop().call_later(_GRACE_SECONDS, give_up)
            elif outcome != DeliveryOutcome.DELIVERED:
                give_up()

        try:
            self._send(host, call, on_outcome)
            return await asyncio.wait_for(reply, REPLY_TIMEOUT_SECONDS)
        except TimeoutError:
            return None
        finally:
            del self._waiting[host, call.id]

    def _send(
        self, host: str, message: frames.Message, on_outcome: Callable[[DeliveryOutcome], None]
    ) -> None:
        event = Event.make("private", tag=_TAG, data=frames.encode(message))
        self._network.send_private(host, event, on_outcome)

    def _receive(self, host: str, event: Event) -> None:
        try:
            is_ours = (
                event.type == "private" and event.tag == _TAG and len(event.raw) <= MAX_CALL_BYTES
            )
            message = frames.decode(event.data) if is_ours else None
        except MsnetError:
            message = None
        if isinstance(message, frames.ReplyFrame):
            reply = self._waiting.get((host, message.id))
            if reply and not reply.done():
                message.error = message.error and printable(message.error)
                reply.set_result(message)
        elif (
            isinstance(message, frames.RequestFrame)
            and len(self._answering) < MAX_CALLS_IN_PROGRESS
        ):
            task = asyncio.create_task(self._reply(host, message))
            self._answering.add(task)
            task.add_done_callback(self._answering.discard)
        else:
            self._network.host.refused["bad_command"] += 1

    async def _reply(self, host: str, call: frames.RequestFrame) -> None:
        reply = await self._answer(call)
        if call.id != _NO_REPLY:
            self._send(host, reply, lambda outcome: None)
