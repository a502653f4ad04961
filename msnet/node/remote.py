"""Commands from one node to another, carried as private events."""

import asyncio
import itertools
from collections.abc import Awaitable, Callable
from typing import Any

from msnet import ipc
from msnet.drivers.network import NetworkDriver
from msnet.errors import MsnetError, printable
from msnet_protocol.lan.notices import Outcome
from msnet_protocol.midi.event import Event

MAX_CALLS_IN_PROGRESS = 64
MAX_CALL_BYTES = 4 * 2**20
ANSWER_SECONDS = 5
_TAG = 0


class RemoteControl:
    def __init__(
        self, network: NetworkDriver, answer: Callable[[ipc.Call], Awaitable[ipc.Reply]]
    ) -> None:
        self._network = network
        self._answer = answer
        self._ids = itertools.count()
        self._waiting: dict[tuple[str, int], asyncio.Future[ipc.Reply]] = {}
        self._answering: set[asyncio.Task[None]] = set()
        network.on_private = self._receive

    async def call(self, host: str, command: str, arguments: dict[str, Any]) -> Any:
        call = ipc.Call(next(self._ids), command, arguments)
        reply = self._waiting[host, call.id] = asyncio.get_running_loop().create_future()
        silent = MsnetError(f"{host} does not answer. Check `msnet hosts` and `msnet doctor`.")

        def on_outcome(outcome: Outcome) -> None:
            if outcome not in (Outcome.DELIVERED, Outcome.UNCONFIRMED) and not reply.done():
                reply.set_exception(silent)

        try:
            self._send(host, call, on_outcome)
            return (await asyncio.wait_for(reply, ANSWER_SECONDS)).unwrap()
        except TimeoutError:
            raise silent from None
        finally:
            del self._waiting[host, call.id]

    def _send(self, host: str, message: ipc.Message, on_outcome: Callable[[Outcome], None]) -> None:
        event = Event.make("private", tag=_TAG, data=ipc.frame(message)[4:])
        self._network.send_private(host, event, on_outcome)

    def _receive(self, host: str, event: Event) -> None:
        try:
            is_ours = (
                event.type == "private" and event.tag == _TAG and len(event.raw) <= MAX_CALL_BYTES
            )
            message = ipc.decode(event.data) if is_ours else None
        except MsnetError:
            message = None
        if isinstance(message, ipc.Reply):
            reply = self._waiting.get((host, message.id))
            if reply and not reply.done():
                message.error = message.error and printable(message.error)
                reply.set_result(message)
        elif isinstance(message, ipc.Call) and len(self._answering) < MAX_CALLS_IN_PROGRESS:
            task = asyncio.create_task(self._reply(host, message))
            self._answering.add(task)
            task.add_done_callback(self._answering.discard)
        else:
            self._network.host.refused["bad_command"] += 1

    async def _reply(self, host: str, call: ipc.Call) -> None:
        self._send(host, await self._answer(call), lambda outcome: None)
