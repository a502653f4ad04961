"""Reaching a machine of the rig from outside, whichever version it runs."""

import socket
import subprocess
import sys

from tests.rig.studio import until

_HAND_OVER = """
import socket, sys
made = socket.socket(type=int(sys.argv[1]))
socket.send_fds(socket.socket(fileno=0), [b"."], [made.fileno()])
"""


def meet(*machines):
    def knows_all(machine):
        known = {host["name"] for host in machine.msnet("hosts", "--json")}
        return known >= {each.name for each in machines}

    until(lambda: all(map(knows_all, machines)), 20)


def socket_in(machine, kind):
    """A socket stays in the namespace that made it, so this process can use one from there."""
    here, there = socket.socketpair()
    with here, there:
        command = machine.net.command(sys.executable, "-c", _HAND_OVER, str(int(kind)))
        subprocess.run(command, stdin=there, check=True)
        _, (fd,), _, _ = socket.recv_fds(here, 1, 1)
    return socket.socket(fileno=fd)
