"""Changes the patch of a node ten times a second, as a process of its own.

python -m bench.programs.patcher connections|clients COUNT
"""

import sys
import time

from msnet.client.node_socket import NodeSocket
from msnet.control.requests.clients import CloseClientRequest, OpenClientRequest
from msnet.control.requests.patching import ConnectRequest, DisconnectRequest
from msnet.system.home import ConfigAndStatePaths


def change(node, kind, step, opened):
    ends = f"a:client {step // 2 % 100}", "b:client 0"
    if kind == "connections":
        node.ask(DisconnectRequest(*ends) if step % 2 else ConnectRequest(*ends))
    elif step % 2:
        node.ask(CloseClientRequest(opened.pop()))
    else:
        opened.append(node.ask(OpenClientRequest("newcomer")).id)


if __name__ == "__main__":
    with NodeSocket(ConfigAndStatePaths().dial()) as node:
        start, opened = time.monotonic(), []
        for step in range(int(sys.argv[2])):
            time.sleep(max(0, start + step / 10 - time.monotonic()))
            change(node, sys.argv[1], step, opened)
