"""Whole nodes on a simulated network, in virtual time."""

import asyncio
from collections.abc import Awaitable
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

from msnet.control import frames
from msnet.control.request import ControlRequest
from msnet.errors import MsnetError
from msnet.model.history import ChangeLabel
from msnet.node.environment import NodeDependencies
from msnet.node.node import RunningNode
from msnet.system.config import NodeConfig
from msnet.testing.computer import VirtualDisk, virtual_computer
from msnet.testing.loop import VirtualLoop
from msnet_protocol.units import MS, SECOND
from msnet_simulator.switch import SimulatedSwitch
from msnet_simulator.world import VirtualTimeScheduler

R = TypeVar("R")

_ANSWER_TIMEOUT, _MEETING_TIMEOUT = 60 * SECOND, 30 * SECOND


class _Pluggable(Protocol):
    def plug(self) -> None: ...


class VirtualNetwork:
    def __init__(self, folder: Path, seed: int = 0) -> None:
        self.folder = folder
        self.world = VirtualTimeScheduler(seed)
        self.switch = SimulatedSwitch(self.world)
        self.hosts: dict[str, VirtualNode] = {}
        self.loops: list[VirtualLoop] = []  # of each run of each node

    def meet(self) -> None:
        """Run until the nodes that run know each other."""
        running = [host for host in self.hosts.values() if not host.loop.is_killed]
        names, give_up_at = {host.name for host in running}, self.world.now + _MEETING_TIMEOUT
        while any(host.node.graph.directories.keys() != names for host in running):
            if self.world.now >= give_up_at:
                raise TimeoutError("the hosts have not met")
            self.run(10 * MS)
        self.run(100 * MS)

    def run(self, duration: float) -> None:
        self.world.run(duration)

    def failures(self) -> list[BaseException]:
        return [failure for loop in self.loops for failure in loop.failures]


class VirtualNode:
    """A host. Its folder and its instruments outlive a run of its node."""

    def __init__(self, studio: VirtualNetwork, name: str, **config: Any) -> None:
        self.studio, self.name = studio, name
        self.disk = VirtualDisk()
        self.instruments: list[_Pluggable] = []
        self.config = NodeConfig(name, midi=config.pop("midi", "none"), **config)
        self.folder = studio.folder / name
        self.folder.mkdir(exist_ok=True)

    def computer(self) -> NodeDependencies:
        return virtual_computer(self.loop, self.studio.switch, self.name, self.disk, self.folder)

    def start(self, has_rebooted: bool = False) -> Self:
        self.loop = VirtualLoop(self.studio.world)
        self.studio.loops.append(self.loop)
        computer = self.computer()._replace(has_rebooted=has_rebooted)
        node = self.loop.enter(RunningNode, self.config, computer)
        assert node
        self.node = node
        self.wait(node.start())
        for instrument in self.instruments:
            instrument.plug()
        return self

    def stop(self) -> None:
        self.wait(self.node.stop())
        self.kill()

    def kill(self) -> None:
        self.loop.is_killed = True

    def begin(
        self, request: ControlRequest[R], host: str | None = None, change: ChangeLabel | None = None
    ) -> asyncio.Task[R]:
        """Begin a request, as a program of this machine would."""

        async def ask() -> R:
            call = frames.RequestFrame.of(0, request, host, change)
            return (await self.node.studio.answer(call, self)).unwrap(request)

        return self.loop.create_task(ask())

    def ask(self, request: ControlRequest[R], host: str | None = None) -> R:
        return self.wait(self.begin(request, host))

    def wait(self, work: Awaitable[R]) -> R:
        task = work if isinstance(work, asyncio.Future) else self.loop.create_task(work)
        give_up_at = self.studio.world.now + _ANSWER_TIMEOUT
        self.studio.run(0)
        while not task.done():
            if self.studio.world.now >= give_up_at:
                raise TimeoutError(f"{self.name} has not finished within a virtual minute")
            self.studio.run(MS)
        result: R = task.result()
        return result


class VirtualNodeSocket:
    """A stand-in for the socket of a command that makes many requests."""

    def __init__(self, host: VirtualNode, change: ChangeLabel | None = None) -> None:
        self._host, self._change = host, change

    def ask(self, request: ControlRequest[R], host: str | None = None) -> R:
        return self._host.wait(self._host.begin(request, host, self._change))

    def ask_all(
        self, requests: dict[Any, tuple[ControlRequest[R], str]]
    ) -> dict[Any, R | MsnetError]:
        tasks = {key: self._host.begin(*each, self._change) for key, each in requests.items()}
        answers: dict[Any, R | MsnetError] = {}
        for key, task in tasks.items():
            try:
                answers[key] = self._host.wait(task)
            except MsnetError as error:
                answers[key] = error
        return answers
