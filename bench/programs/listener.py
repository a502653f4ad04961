"""The client `ear`. After a silence, it says how long after their dates the notes reached it.

python -m bench.programs.listener
"""

import contextlib
import gc
import json
import os

from msnet.client.node_socket import NodeSocket
from msnet.control.requests.clients import OpenClientRequest
from msnet.model.percentiles import percentile
from msnet.system.home import ConfigAndStatePaths

gc.disable()
with NodeSocket(ConfigAndStatePaths().dial()) as node:
    node.synchronise()
    print(node.ask(OpenClientRequest("ear")).id, flush=True)
    os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(4))
    node.socket.settimeout(60)
    heard = [(node.socket.recv(2**16), node.now())]  # decoded afterwards, to leave the core free
    node.socket.settimeout(0.5)
    with contextlib.suppress(TimeoutError):
        while data := node.socket.recv(2**16):
            heard.append((data, node.now()))
os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
errors = [
    arrival - event.date
    for data, arrival in heard
    for message in node.session.feed(data)
    for event in getattr(message, "events", ())
    if event.raw[2] == 99  # not a release of msnet's own
]
figures = {f"p{share}": percentile(errors, share) for share in (0, 50, 99)}
print(json.dumps(figures | {"count": len(errors)}))
