"""What a node needs of a computer, in virtual time: a loop, a clock, a network card and a disk."""

import asyncio
import errno
import os
from random import Random

from msnet.node.environment import NodeDependencies
from msnet_netdriver.timer import ClockAndTimerFactory
from msnet_protocol.units import NEVER, SECOND

NOON = 1_767_268_800 * SECOND  # when the world begins: 2026-01-01 12:00 UTC


class VirtualLoop(asyncio.AbstractEventLoop):
    """Runs a node's callbacks in the world's time, until it is killed."""

    def __init__(self, world):
        self.world, self.is_killed, self.failures = world, False, []

    def enter(self, function, *arguments):
        if self.is_killed:
            return None
        outer = asyncio._get_running_loop()
        asyncio._set_running_loop(self)
        try:
            return function(*arguments)
        finally:
            asyncio._set_running_loop(outer)

    def time(self):
        return self.world.now / SECOND

    def call_at(self, when, callback, *arguments, context=None):
        handle = asyncio.Handle(callback, arguments, self, context)
        self.world.at(round(when * SECOND), self.enter, lambda: handle.cancelled() or handle._run())
        return handle

    def call_later(self, delay, callback, *arguments, context=None):
        return self.call_at(self.time() + delay, callback, *arguments, context=context)

    def call_soon(self, callback, *arguments, context=None):
        return self.call_at(0, callback, *arguments, context=context)

    call_soon_threadsafe = call_soon

    def is_closed(self):
        return self.is_killed

    def run_in_executor(self, executor, function, *arguments):
        future = self.create_future()
        future.set_result(function(*arguments))
        return future

    def create_future(self):
        return asyncio.Future(loop=self)

    def create_task(self, coroutine, **options):
        return asyncio.Task(coroutine, loop=self, **options)

    def call_exception_handler(self, context):
        if "exception" in context:
            self.failures.append(context["exception"])

    def get_debug(self):
        return False

    def is_running(self):
        return True


class VirtualTimer:
    def __init__(self, loop, offset, ring):
        self.loop, self.offset, self.ring, self.date = loop, offset, ring, NEVER

    def set(self, date):
        if date != self.date and date < NEVER and self.ring:
            self.loop.world.at(date - self.offset, self._ring_if_set, date)
        self.date = date

    def close(self):
        self.ring = None

    def _ring_if_set(self, date):
        if date == self.date and self.ring:
            self.date = NEVER
            self.loop.enter(self.ring)


class VirtualCard:
    def __init__(self, loop, switch, address):
        self.loop, self.switch, self.address = loop, switch, address

    def start(self, on_datagram, on_change):
        self.switch.attach(self.address, lambda *packet: self.loop.enter(on_datagram, *packet))
        on_change()

    def send(self, datagram, address):
        self.switch.transmit(datagram, self.address, address)

    def show(self, address):
        return address

    def network_of(self, address):
        return "lan"

    def broadcast_addresses(self):
        return []

    def describe(self):
        return {"interfaces": []}

    def close(self):
        self.switch.attach(self.address, lambda *packet: None)


class VirtualDisk:
    """Real files, without the thread and without waiting for the platter."""

    def __init__(self):
        self.is_full, self.seconds_to_write = False, 0.002

    def run(self, work, *arguments):
        done = asyncio.get_running_loop().create_future()
        try:
            done.set_result(work(*arguments))
        except Exception as error:
            done.set_exception(error)
        return done

    async def write(self, path, content, mode="wb"):
        await asyncio.sleep(self.seconds_to_write)
        if self.is_full:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        with path.open(mode) as file:
            file.write(content)

    async def append(self, path, content):
        await self.write(path, content, "ab")


def virtual_computer(loop, switch, address, disk, folder, wall_clock_error=0):
    world = loop.world
    offset = world.random.randrange(SECOND, 36_000 * SECOND)
    clock = ClockAndTimerFactory(
        lambda: int(world.now) + offset, lambda ring: VirtualTimer(loop, offset, ring)
    )
    card, random = VirtualCard(loop, switch, address), Random(world.random.getrandbits(64))
    return NodeDependencies(
        clock, card, disk, random, folder, folder / "midi",
        lambda: NOON + wall_clock_error + int(world.now), clock.now,
    )  # fmt: skip
