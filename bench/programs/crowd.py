"""Stands in for the machines of many users: the real protocol, with no kernel behind it.

python -m bench.programs.crowd NAME HOST ADDRESS CLIENT USERS SECONDS
"""

import gc
import select
import socket
import sys
from random import Random

from msnet.system import membership
from msnet.system.home import ConfigAndStatePaths
from msnet_netdriver.clock import now
from msnet_protocol.lan.host import HostProtocolStateMachine
from msnet_protocol.lan.settings import HostProtocolSettings
from msnet_protocol.lan.wire import DEFAULT_PORT, RouteHeader
from msnet_protocol.midi.event import Event
from msnet_protocol.units import FULL_RATE_INTERVAL, MS, SECOND

NOTES = [bytes([status, note, 99]) for note in range(60, 68) for status in (0x90, 0x80)]
PHRASE_TIME = len(NOTES) * FULL_RATE_INTERVAL


def serve_until(date):
    while True:
        for datagram, _ in host.poll(now()).datagrams:
            line.sendto(datagram, (address, DEFAULT_PORT))
        if select.select([line], [], [], max(0, min(date, host.deadline) - now()) / SECOND)[0]:
            host.receive(*line.recvfrom(2048), now())
        elif now() >= date:
            return


name, receiver, address = sys.argv[1:4]
client, users, seconds = map(int, sys.argv[4:])
settings = HostProtocolSettings(name, key=membership.read(ConfigAndStatePaths()).key)
line, host = (
    socket.socket(type=socket.SOCK_DGRAM),
    HostProtocolStateMachine(settings, Random(), now()),
)
host.publish_directory(None, lambda: b"\x80")  # an empty directory
gc.disable()
while receiver not in host.members:
    serve_until(now() + 700 * MS)
routes = [RouteHeader(1 + user, (client,)) for user in range(users)]
start, phrases = now() + 2 * SECOND, seconds * SECOND // PHRASE_TIME * users
firsts = [start + PHRASE_TIME * number // users for number in range(phrases)]
made_ahead = [  # or this program would give out before the node does
    list(map(Event, NOTES, range(first, first + PHRASE_TIME, FULL_RATE_INTERVAL)))
    for first in firsts
]
for number, events in enumerate(made_ahead):
    if number % 8 == 0:
        serve_until(events[0].date + PHRASE_TIME)
    host.send(receiver, routes[number % users], events)
serve_until(now() + 300 * MS)
print(phrases * len(NOTES), flush=True)
for datagram, _ in host.leave(now()).datagrams:
    line.sendto(datagram, (address, DEFAULT_PORT))
