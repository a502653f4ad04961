"""The floor for a note between two hosts: bytes from stdin to a socket, or from one to stdout.

python bare.py [ADDRESS]
"""

import os
import socket
import sys

PORT = 9001

os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(3))  # as a node has it
line = socket.socket(type=socket.SOCK_DGRAM)
line.bind(("", PORT))
print("ready", file=sys.stderr, flush=True)
if sys.argv[1:]:
    while chunk := os.read(0, 4096):
        line.sendto(chunk, (sys.argv[1], PORT))
else:
    while True:
        os.write(1, line.recv(2048))
