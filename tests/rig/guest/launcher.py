"""Imports msnet once, and forks each command from there: under emulation, Python starts slowly.

An order comes on a socket, with the command's three streams. Its pid and status go back.
"""

import importlib
import json
import os
import pkgutil
import signal
import socket
import sys
import traceback

import msnet.cli

_SLOW = ("cli.", "node", "drivers", "client", "model", "system", "kernel", "studio")
_NOT_HERE = ("jack_worker", "bridge", "windows")


def carry_out(order, streams):
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    os.environ.update(order["environment"])
    if order["user"]:
        os.setgroups([])
        os.setgid(order["user"])
        os.setuid(order["user"])
    sys.argv, status = ["msnet", *order["words"]], 0
    try:
        msnet.cli.main()
    except SystemExit as end:
        status = end.code or 0
    except BaseException:
        traceback.print_exc()
        status = 70
    sys.stdout.flush()
    os._exit(status)


def attend(line):
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    order, streams, _, _ = socket.recv_fds(line, 2**16, 3)
    if not (pid := os.fork()):
        line.close()
        carry_out(json.loads(order), streams)
    line.send(str(pid).encode())
    line.send(str(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])).encode())
    os._exit(0)


for module in pkgutil.walk_packages(msnet.__path__, "msnet."):
    name = module.name.removeprefix("msnet.")
    if name.startswith(_SLOW) and not any(each in name for each in _NOT_HERE):
        importlib.import_module(module.name)
for name in ("uvloop", "msnet_netdriver.loop", "mido", "importlib.metadata", "resource"):
    importlib.import_module(name)
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
listener = socket.socket(fileno=int(sys.argv[1]))
while True:
    with listener.accept()[0] as line:
        if not os.fork():
            attend(line)
