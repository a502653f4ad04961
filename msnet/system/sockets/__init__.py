"""The local socket of each system. It is found at a path, and only its user can reach it."""

import sys

if sys.platform == "win32":
    from msnet.system.sockets.loopback import LoopbackListener as Listener
    from msnet.system.sockets.loopback import connect, send_all
else:
    from msnet.system.sockets.unix import UnixListener as Listener
    from msnet.system.sockets.unix import connect, send_all

__all__ = ["Listener", "connect", "send_all"]
