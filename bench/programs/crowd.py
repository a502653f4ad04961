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
from msnet_protocol.lan.records import CELLS, PacketRecord
from msnet_protocol.lan.settings import HostProtocolSettings
from msnet_protocol.lan.wire import CELL, DEFAULT_PORT, RouteHeader
from msnet_protocol.units import FULL_RATE_INTERVAL, MS, SECOND

NOTES = [bytes([status, note, 99]) for note in range(60, 80) for status in (0x90, 0x80)]
PHRASE_TIME = len(NOTES) * FULL_RATE_INTERVAL
# Encoded once, or this program would give out before the node does.
PHRASE = b"".join(CELL.pack(step * FULL_RATE_INTERVAL, raw) for step, raw in enumerate(NOTES))
PHRASES_IN_A_PACKET = 5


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
start, phrases = now(), seconds * SECOND // PHRASE_TIME * users
for number in range(phrases):
    first = start + PHRASE_TIME * number // users
    fills_packet = number % PHRASES_IN_A_PACKET == 0 or number == phrases - 1
    record = PacketRecord(CELLS, first, routes[number % users], PHRASE)
    host.send_control_record(receiver, record, "")
    if fills_packet:
        serve_until(first + PHRASE_TIME)
        host.members[receiver].link.sender().flush(now())
serve_until(now() + 300 * MS)
print(phrases * len(NOTES), flush=True)
for datagram, _ in host.leave(now()).datagrams:
    line.sendto(datagram, (address, DEFAULT_PORT))
