"""Drives an RTP-MIDI or a Network MIDI 2.0 machine on its UDP ports, over IPv4 and IPv6."""

import asyncio
import contextlib
import errno
import socket
from collections.abc import Callable
from typing import Any

from msnet_netdriver import interfaces, timer
from msnet_netdriver.clock import now
from msnet_netdriver.transport import TransportError, enlarge_buffers
from msnet_netdriver.watcher import NetworkInterfaceWatcher
from msnet_protocol.bridge import Address, BridgeStateMachine, Notice

_LOOPBACK = {socket.AF_INET: "127.0.0.1", socket.AF_INET6: "::1"}


def address_of(system_address: Any) -> Address:
    """Convert a socket address. A link-local one keeps its interface, as in `fe80::1%eth0`."""
    host, port, *rest = system_address
    host = host.partition("%")[0]
    return host + (f"%{interfaces.scope_name(rest[1])}" if rest and rest[1] else ""), port


def system_address(address: Address) -> Any:
    host, _, scope = address[0].partition("%")
    return (host, address[1], 0, interfaces.scope_index(scope)) if scope else address


def open_sockets(port: int, wanted: list[str]) -> dict[bool, socket.socket]:
    """Bind a UDP port, where 0 is any. Return its sockets, by whether they are for IPv6."""
    found: dict[bool, socket.socket] = {}
    try:
        found[False] = _open(socket.AF_INET, port, wanted)
        try:
            found[True] = _open(socket.AF_INET6, found[False].getsockname()[1], wanted)
        except OSError as error:  # the machine may have no IPv6
            if port and error.errno == errno.EADDRINUSE:
                found[False].close()
                raise
    except (OSError, OverflowError) as error:
        cause = getattr(error, "strerror", "it is out of range")
        raise TransportError(
            f"cannot use UDP port {port}: {cause}. Choose another with --port."
        ) from None
    return found


def _open(family: socket.AddressFamily, port: int, wanted: list[str]) -> socket.socket:
    with contextlib.ExitStack() as stack:
        sock = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        if family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        sock.bind((_LOOPBACK[family] if interfaces.is_loopback_only(wanted) else "", port))
        sock.setblocking(False)
        enlarge_buffers(sock)
        stack.pop_all()
    return sock


class BridgeSocketDriver:
    """A bridge's timer and UDP sockets, numbered as its `ports`, where 0 is any free port."""

    def __init__(
        self,
        machine: BridgeStateMachine,
        wanted: list[str],
        ports: list[int],
        on_notice: Callable[[Notice], None],
    ) -> None:
        self._machine = machine
        self._wanted = wanted
        self._on_notice = on_notice
        self._loop = asyncio.get_running_loop()
        self._sockets: dict[tuple[int, bool], socket.socket] = {}  # by number, and whether IPv6
        with contextlib.ExitStack() as stack:
            for number, port in enumerate(ports):
                for is_ipv6, sock in open_sockets(port, wanted).items():
                    self._sockets[number, is_ipv6] = stack.enter_context(sock)
            stack.pop_all()
        self.port: int = self._sockets[0, False].getsockname()[1]
        self._timer = timer.open_timer(self.poll)
        self._known_addresses = set(interfaces.addresses(wanted))
        self._watcher = NetworkInterfaceWatcher(self._check_addresses)
        for (number, _), sock in self._sockets.items():
            self._loop.add_reader(sock.fileno(), self._read, sock, number)

    def wake(self) -> None:
        self._timer.set(0)

    def close(self) -> None:
        self._machine.poll(now())
        self._machine.leave()
        self._flush_output()
        self._timer.close()
        self._watcher.close()
        for sock in self._sockets.values():
            self._loop.remove_reader(sock.fileno())
            sock.close()

    def _check_addresses(self) -> None:
        """Tell the machine of a change of address. One that returns after a break is not new."""
        present = set(interfaces.addresses(self._wanted))
        if present - self._known_addresses and self._known_addresses - present:
            self._known_addresses = present
            self._machine.handle_address_change(now())
            self.wake()
        self._known_addresses |= present

    def _read(self, sock: socket.socket, number: int) -> None:
        try:
            datagram, address = sock.recvfrom(2**16)
        except OSError:
            return
        self._machine.receive(datagram, address_of(address), number, now())
        self.poll()

    def poll(self) -> None:
        self._machine.poll(now())
        self._timer.set(self._machine.deadline)
        self._flush_output()

    def _flush_output(self) -> None:
        datagrams, notices = self._machine.mailbox.take()
        for data, address, number in datagrams:
            if sock := self._sockets.get((number, ":" in address[0])):
                with contextlib.suppress(OSError):
                    sock.sendto(data, system_address(address))
        for notice in notices:
            self._on_notice(notice)
