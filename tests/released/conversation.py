"""The setting in which the calls of commands.json are made, and how they are made."""

import re

from msgspec.msgpack import decode, encode

from msnet_protocol.lan.settings import Settings
from tests.released.peer import Peer
from tests.rig.studio import until


def converse(machine, calls):
    """Start a node, and make each call from a bare peer. Returns the pairs of call and reply."""
    peer, run, exchanges = _set_up(machine), None, []
    for call in calls:
        command = decode(call)[2]
        call = _about(call, run) if run else call
        reply = until(lambda call=call: _settled_reply(peer, call))
        if command == "open_load":
            run = decode(reply)[2]
        elif command == "close_load":
            run = None
        exchanges.append((call, reply))
    return exchanges


def _set_up(machine):
    """A node with a peer, two bridges and a stored port, that looks for JACK and finds none."""
    (folder := machine.home / "nodes" / machine.name).mkdir(parents=True)
    (folder / "state.json").write_text('{"version": 1, "ports": ["stored"]}')
    machine.environment |= {"JACK_DEFAULT_SERVER": "absent", "XDG_RUNTIME_DIR": str(machine.home)}
    machine.start("--midi", "jack")
    machine.msnet("bridge", "add", "rtp", "mac", "--invite", "127.0.0.1:5010")
    machine.msnet("bridge", "add", "ipmidi", "desk")
    return Peer(machine, Settings("b"))


def _about(call, run):
    """The node draws the name of a load run, so the one in a stored call has to be replaced."""
    message = decode(call)
    for key in message[3].keys() & {"run", "sink"}:
        message[3][key] = re.sub("load-[0-9a-f]{12}", run, message[3][key])
    return encode(message)


def _settled_reply(peer, call):
    """None for a report on load that is still under way."""
    reply = peer.exchange(call)
    if decode(call)[2] == "report_load" and (report := decode(reply)[2]):
        return None if report["is_playing"] or report["received"] < report["sent"] else reply
    return reply
