"""What a node needs of a computer, in virtual time: a clock, a network card and a disk."""

import asyncio
import errno
import mmap
import os
import weakref
from collections.abc import Callable
from pathlib import Path
from random import Random
from typing import Any, TypeVar, TypeVarTuple

from msnet.node.environment import NodeDependencies
from msnet.system.disk import DiskIoThread
from msnet.testing.loop import VirtualLoop
from msnet_netdriver.timer import ClockAndTimerFactory
from msnet_netdriver.transport import OnDatagram
from msnet_protocol.units import NEVER, SECOND
from msnet_simulator.switch import SimulatedSwitch

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

NOON = 1_767_268_800 * SECOND  # when the world begins: 2026-01-01 12:00 UTC


class VirtualTimer:
    def __init__(self, loop: VirtualLoop, offset: int, ring: Callable[[], None]) -> None:
        self._loop, self._offset, self._date = loop, offset, NEVER
        self._ring: Callable[[], None] | None = ring

    def set(self, date: int) -> None:
        if date != self._date and date < NEVER and self._ring:
            self._loop.world.at(date - self._offset, self._ring_if_set, date)
        self._date = date

    def close(self) -> None:
        self._ring = None

    def _ring_if_set(self, date: int) -> None:
        if date == self._date and self._ring:
            self._date = NEVER
            self._loop.enter(self._ring)


class VirtualNetworkCard:
    def __init__(self, loop: VirtualLoop, switch: SimulatedSwitch, address: str) -> None:
        self._loop, self._switch, self._address = loop, switch, address

    def start(self, on_datagram: OnDatagram, on_change: Callable[[], None]) -> None:
        self._switch.attach(self._address, lambda *packet: self._loop.enter(on_datagram, *packet))
        on_change()

    def send(self, datagram: bytes, address: Any) -> None:
        if not self._loop.is_killed:
            self._switch.transmit(datagram, self._address, address)

    def show(self, address: Any) -> str:
        return str(address)

    def network_of(self, address: Any) -> str:
        return "lan"

    def broadcast_addresses(self) -> list[Any]:
        return []

    def describe(self) -> dict[str, Any]:
        return {"interfaces": []}

    def close(self) -> None:
        self._switch.attach(self._address, lambda *packet: None)


class VirtualDisk(DiskIoThread):
    """A disk with real files. The virtual loop gives its thread no work."""

    is_full = False
    seconds_to_write = 0.002

    def __init__(self) -> None:
        super().__init__()
        self._maps = weakref.WeakSet[mmap.mmap]()

    def run(self, work: Callable[[*Arguments], T], *arguments: *Arguments) -> asyncio.Future[T]:
        def work_and_track() -> T:
            if isinstance(result := work(*arguments), mmap.mmap):
                self._maps.add(result)
            return result

        return super().run(work_and_track)

    def unmap_files(self) -> None:
        """Do what the end of a process does. Until then, Windows removes no such file."""
        for each in list(self._maps):
            each.close()

    async def write(self, path: Path, content: bytes, mode: str = "wb") -> None:
        await asyncio.sleep(self.seconds_to_write)
        if self.is_full:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        with path.open(mode) as file:
            file.write(content)

    async def append(self, path: Path, content: bytes) -> None:
        await self.write(path, content, "ab")


def virtual_computer(
    loop: VirtualLoop, switch: SimulatedSwitch, address: str, disk: VirtualDisk, folder: Path
) -> NodeDependencies:
    """Make a computer whose clock is hours from any other's."""
    world = loop.world
    offset = world.random.randrange(SECOND, 36_000 * SECOND)
    clock = ClockAndTimerFactory(
        lambda: int(world.now) + offset, lambda ring: VirtualTimer(loop, offset, ring)
    )
    card, random = VirtualNetworkCard(loop, switch, address), Random(world.random.getrandbits(64))
    return NodeDependencies(
        clock, card, disk, random, folder, folder / "midi", lambda: NOON + int(world.now), clock.now
    )
