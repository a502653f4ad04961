"""A host that is nothing but the protocol machine on a UDP socket."""

import select
import socket
import time
from random import Random

from msnet_protocol.lan.host import EVERYONE, HostProtocolStateMachine
from msnet_protocol.lan.notices import EventsArrivedNotice
from msnet_protocol.lan.wire import DEFAULT_PORT, NODE, RouteHeader
from msnet_protocol.midi.event import Event
from msnet_protocol.units import SECOND
from tests.released.machines import socket_in

_EMPTY_MAP = b"\x80"


def _now():
    return time.monotonic_ns() // 1000


class Peer:
    """Meets the node of one machine, on that machine's loopback. It runs only while it waits."""

    def __init__(self, machine, settings, port=DEFAULT_PORT):
        self._node, self._address = machine.name, ("127.0.0.1", port)
        self._socket = machine.studio.enter_context(socket_in(machine, socket.SOCK_DGRAM))
        self._host = HostProtocolStateMachine(settings, Random(0), _now())
        self._host.publish_directory(None, lambda: _EMPTY_MAP)
        self._heard = []
        self._run_until(lambda: self._node in self._host.members and self._host.is_directory_known)

    def exchange(self, call):
        """Send the bytes of a call, and return those of the reply."""
        event = Event.make("private", tag=0, data=call)
        self._host.send(self._node, RouteHeader(NODE, (NODE,)), [event], lambda outcome: None)
        self._run_until(lambda: self._heard)
        route, (reply,) = self._heard.pop(0)
        assert (route, reply.type, reply.tag) == (RouteHeader(NODE, (NODE,)), "private", 0)
        return bytes(reply.data)

    def _run_until(self, condition):
        give_up_at = _now() + 20 * SECOND
        while True:
            output = self._host.poll(_now())
            for datagram, address in output.datagrams:
                self._socket.sendto(datagram, self._address if address is EVERYONE else address)
            self._heard += [
                (n.route, n.events) for n in output.notices if isinstance(n, EventsArrivedNotice)
            ]
            if condition():
                return
            assert _now() < give_up_at, f"{self._node} does not answer"
            wait = max(0, self._host.deadline - _now()) / SECOND
            if select.select([self._socket], [], [], wait)[0]:
                self._host.receive(*self._socket.recvfrom(2048), _now())
