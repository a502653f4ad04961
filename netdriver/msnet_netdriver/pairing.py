"""Drives either side of a pairing over UDP."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Any, Generic, Protocol, Self, TypeVar

from msnet_netdriver.clock import elapsed
from msnet_netdriver.udp import UdpTransport
from msnet_protocol.pairing.wire import GROUP_PORT, PORT
from msnet_protocol.units import SECOND

N = TypeVar("N")

_LONGEST_WAIT = SECOND // 5


class PairingStateMachine(Protocol[N]):
    news: list[N]

    @property
    def deadline(self) -> int: ...
    def receive(self, datagram: bytes, address: Any, now: int) -> None: ...
    def poll(self, now: int) -> list[tuple[bytes, Any]]: ...


class PairingSocket(Generic[N]):
    def __init__(
        self, machine: PairingStateMachine[N], interfaces: list[str], peers: list[str]
    ) -> None:
        self._machine = machine
        self._has_received = asyncio.Event()
        self._transport = UdpTransport(
            interfaces, None, [(peer, PORT) for peer in peers], PORT, GROUP_PORT
        )

    def __enter__(self) -> Self:
        self._transport.start(self._receive, lambda: None)
        return self

    def __exit__(self, *exception: object) -> None:
        self._transport.close()

    async def news(self) -> AsyncIterator[N | None]:
        """Yield its events, and None several times a second so the caller can do other work."""
        while True:
            self._has_received.clear()
            for datagram, address in self._machine.poll(elapsed()):
                self._transport.send(datagram, address)
            while self._machine.news:
                yield self._machine.news.pop(0)
            yield None
            wait = min(self._machine.deadline - elapsed(), _LONGEST_WAIT) / SECOND
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._has_received.wait(), max(wait, 0.001))

    def _receive(self, datagram: bytes, address: Any) -> None:
        self._machine.receive(datagram, address, elapsed())
        self._has_received.set()
