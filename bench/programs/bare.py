"""The floor for a note between two hosts: bytes from stdin to a socket, or from one to stdout.

python bare.py PROCESSES [ADDRESS]

With 2 processes, a second one stands between the stream and the first, as `msnet pipe` does.
"""

import os
import socket
import sys

PORT = 9001

processes, *address = sys.argv[1:]
os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(3))  # as a node has it
stream = 0 if address else 1
if processes == "2":
    inner, outer = (end.detach() for end in socket.socketpair())
    if not os.fork():
        os.close(inner)
        source, target = (stream, outer) if address else (outer, stream)
        while chunk := os.read(source, 4096):
            os.write(target, chunk)
        sys.exit()
    stream = inner
line = socket.socket(type=socket.SOCK_DGRAM)
line.bind(("", PORT))
print("ready", file=sys.stderr, flush=True)
if address:
    while chunk := os.read(stream, 4096):
        line.sendto(chunk, (address[0], PORT))
else:
    while True:
        os.write(stream, line.recv(2048))
