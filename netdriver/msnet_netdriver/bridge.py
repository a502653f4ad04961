"""Drives an RTP-MIDI or a Network MIDI 2.0 machine on consecutive UDP ports."""

import asyncio
import contextlib
import socket
from collections.abc import Callable

from msnet_netdriver import interfaces, timer
from msnet_netdriver.transport import TransportError, enlarge_buffers
from msnet_protocol.bridge import Machine, Notice


class BridgeEndpoint:
    def __init__(
        self,
        machine: Machine,
        wanted: list[str],
        port: int,
        count: int,
        on_notice: Callable[[Notice], None],
    ) -> None:
        self._machine = machine
        self._on_notice = on_notice
        self._loop = asyncio.get_running_loop()
        self._sockets: list[socket.socket] = []
        host = "127.0.0.1" if interfaces.is_loopback_only(wanted) else ""
        try:
            for index in range(count):
                self._sockets.append(sock := socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
                sock.bind((host, port + index))
        except (OSError, OverflowError) as error:
            for sock in self._sockets:
                sock.close()
            cause = getattr(error, "strerror", "it is out of range")
            raise TransportError(
                f"cannot use UDP port {port + index}: {cause}. Choose another with --port."
            ) from None
        self.port: int = self._sockets[0].getsockname()[1]
        self._timer = timer.open_timer(self._poll)
        for index, sock in enumerate(self._sockets):
            sock.setblocking(False)
            enlarge_buffers(sock)
            self._loop.add_reader(sock.fileno(), self._read, index)

    def wake(self) -> None:
        self._timer.set(0)

    def close(self) -> None:
        self._machine.poll(timer.now())
        self._machine.leave()
        self._carry_out()
        self._timer.close()
        for sock in self._sockets:
            self._loop.remove_reader(sock.fileno())
            sock.close()

    def _read(self, index: int) -> None:
        try:
            datagram, address = self._sockets[index].recvfrom(2**16)
        except OSError:
            return
        self._machine.receive(datagram, address, index, timer.now())
        self._poll()

    def _poll(self) -> None:
        self._machine.poll(timer.now())
        self._timer.set(self._machine.deadline)
        self._carry_out()

    def _carry_out(self) -> None:
        datagrams, notices = self._machine.mailbox.take()
        for data, address, index in datagrams:
            with contextlib.suppress(OSError):
                self._sockets[index].sendto(data, address)
        for notice in notices:
            self._on_notice(notice)
