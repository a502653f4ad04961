"""Requests for those who watch all the time. They cost little, and tell when to ask for more."""

import asyncio

from msnet.control import replies, requests
from msnet.model.activity import Counts, active
from msnet.network.remote_requests import ANSWER_SECONDS
from msnet.node.control.table import handles
from msnet.node.node import RunningNode

_MOMENT_SECONDS = 0.2
_MOST_MOMENTS = int(0.7 * ANSWER_SECONDS / _MOMENT_SECONDS)


@handles(requests.ReadRevision)
async def read_pulse(node: RunningNode, _: requests.ReadRevision) -> replies.StudioRevision:
    host, state, show, now = node.network.host, node.store.state, node.show, node.timeline.now()
    others = [(name, peer.run, peer.directory.version) for name, (peer, _) in host.members.items()]
    own = node.name, node.started_at, host.directory_version
    silent = [name for name, (peer, _) in host.members.items() if peer.is_silent(now)]
    absent = *state.absent_hosts, len(node.absent_hosts.clients)
    playing = (cast.playing for cast in show.spares.groups.values())
    mark = hash((*absent, show.replica.show.digest, show.switcher.place, *playing))
    return replies.StudioRevision([own, *others], state.known_hosts, silent, mark)


@handles(requests.AwaitActivity)
async def await_glance(node: RunningNode, request: requests.AwaitActivity) -> replies.HostActivity:
    counts = counts_of(node)
    for _ in range(_MOST_MOMENTS):
        await asyncio.sleep(_MOMENT_SECONDS)
        earlier, counts = counts, counts_of(node)
        (sending, receiving), health = active(earlier, counts), _health_of(node)
        if (mark := hash((*sending, None, *receiving, health))) != request.seen:
            break
    return replies.HostActivity(sending, receiving, health, mark)


def counts_of(node: RunningNode) -> Counts:
    clients = node.kernel.clients.values()
    return {each.address: (each.events_sent, each.input.events_received) for each in clients}


def _health_of(node: RunningNode) -> int:
    host, now = node.network.host, node.timeline.now()
    links = [
        (name, each.events_late, each.events_dropped, bool(each.packets_received))
        for name, each in host.counters.items()
    ]
    paths = [
        (name, path.network, path.is_up(now))
        for name, (peer, _) in host.members.items()
        for path in peer.paths.all
    ]
    bridges = [(name, each.problem) for name, each in node.drivers.describe_bridges().items()]
    dropped, midi = sum(node.kernel.context.dropped.values()), str(node.midi.error)
    stores = node.store.problem, node.show.replica.problem
    return hash((node.started_at, *links, *paths, *bridges, dropped, midi, *stores))
