"""ipMIDI: bare MIDI bytes, multicast on one UDP port for each cable."""

import asyncio
import contextlib
import socket
from collections.abc import Callable

from cachetools import FIFOCache

from msnet_netdriver import interfaces, multicast
from msnet_netdriver.transport import TransportError, enlarge_buffers
from msnet_netdriver.watcher import NetworkInterfaceWatcher
from msnet_protocol.midi.stream import MidiByteStreamParser

GROUP, FIRST_PORT, CABLES = "225.0.0.37", 21928, 20
MAX_DATAGRAM = 1024  # QmidiNet cuts off a longer one
MAX_SENDERS = 16  # whose running status and unfinished SysEx are remembered


class IpMidiPort:
    def __init__(
        self,
        number: int,
        wanted: list[str],
        allows: Callable[[str], bool],
        on_message: Callable[[bytes], None],
    ) -> None:
        self._group = GROUP, FIRST_PORT + number - 1
        self._wanted = wanted
        self._allows = allows
        self._on_message = on_message
        self._loop = asyncio.get_running_loop()
        self._parsers = FIFOCache[tuple[str, int], MidiByteStreamParser](MAX_SENDERS)
        try:
            self._listen()
        except OSError as error:
            raise TransportError(
                f"cannot use UDP port {self._group[1]}: {error.strerror}. Try another --number."
            ) from None
        # A port of its own tells our echo from another program on this machine.
        self._sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._sender.bind(("127.0.0.1" if interfaces.is_loopback_only(wanted) else "", 0))
        self._sender.setblocking(False)
        self._own_port = self._sender.getsockname()[1]
        self._watcher = NetworkInterfaceWatcher(self._update_interfaces)

    def send(self, message: bytes) -> None:
        multicast.send(self._sender, message, self._group, self._interfaces)

    def close(self) -> None:
        self._watcher.close()
        self._sender.close()
        self._stop_listening(self._listener)

    def _listen(self) -> None:
        self._interfaces = interfaces.with_ipv4(self._wanted)
        self._listener = multicast.listen(self._group, self._interfaces)
        self._listener.setblocking(False)
        enlarge_buffers(self._listener)
        self._loop.add_reader(self._listener.fileno(), self._read)

    def _update_interfaces(self) -> None:
        old = self._listener
        with contextlib.suppress(OSError):
            self._listen()
            self._stop_listening(old)

    def _stop_listening(self, listener: socket.socket) -> None:
        self._loop.remove_reader(listener.fileno())
        listener.close()

    def _read(self) -> None:
        try:
            data, sender = self._listener.recvfrom(2**16)
        except OSError:
            return
        if sender[1] == self._own_port and any(sender[0] == i.address for i in self._interfaces):
            return
        if not self._is_on_our_networks(sender[0]) or not self._allows(sender[0]):
            return
        parser = self._parsers[sender] = self._parsers.get(sender) or MidiByteStreamParser()
        for message in parser.feed(data):
            self._on_message(message)

    def _is_on_our_networks(self, sender: str) -> bool:
        is_filtered = self._wanted and multicast.RECEIVES_ON_ALL_INTERFACES
        return not is_filtered or any(own.is_on_network(sender) for own in self._interfaces)
