"""Commands that only look. Their results are what `--json` prints."""

from __future__ import annotations

import dataclasses
import time
from typing import TYPE_CHECKING, Any

from msnet.model import lookup
from msnet.model.address import host_of
from msnet.model.directory import Connection
from msnet.model.graph import Graph
from msnet.node.commands.registry import Scope, command
from msnet.system import priority

if TYPE_CHECKING:
    from msnet.node.node import Node


@command(Scope.LOCAL)
def hosts(node: Node) -> list[dict[str, Any]]:
    show = node.network.endpoint.transport.show
    others = [
        {
            "name": name,
            "local": False,
            "address": show(peer.address),
            "round_trip_us": peer.clock.round_trip,
        }
        for name, (peer, _, _) in sorted(node.network.host.members.items())
        if name in node.kernel.graph.directories
    ]
    return [{"name": node.name, "local": True, "address": None, "round_trip_us": None}, *others]


@command(Scope.LOCAL, name="list")
def listing(node: Node, everything: bool = False) -> dict[str, Any]:
    """`everything` adds what hidden folders hold."""
    graph = node.kernel.graph
    shown = {a: m for a, m in sorted(graph.members.items()) if everything or not graph.is_hidden(a)}
    return {
        "clients": [
            {
                "address": a,
                "host": host_of(a),
                "role": m.role,
                "sends": m.sends,
                "receives": m.receives,
                "component": m.component,
                "signature": m.signature,
            }
            for a, m in shown.items()
            if m.role != "folder"
        ],
        "folders": [
            {"address": a, "hidden": m.hidden} for a, m in shown.items() if m.role == "folder"
        ],
        "connections": [
            _describe(connection, graph)
            for connection in sorted(graph.connections, key=lambda connection: connection.ends)
            if everything or not any(map(graph.is_hidden, connection.ends))
        ],
    }


@command(Scope.LOCAL)
def find(node: Node, address: str) -> str:
    return lookup.find(node.kernel.graph, address, node.name)


def _describe(connection: Connection, graph: Graph) -> dict[str, Any]:
    channels = connection.filter.channels
    return {
        "source": connection.source,
        "destination": connection.destination,
        "active": graph.is_active(connection),
        "cut": connection.cut,
        "temporary": connection.temporary,
        "delay_ms": "network" if connection.network_delay else connection.delay_us / 1000,
        "channels": channels and [channel + 1 for channel in channels],
        "kinds": connection.filter.kinds,
        "ports": connection.filter.ports,
        "allow_feedback": connection.allow_feedback,
    }


@command(Scope.STUDIO)
def stats(node: Node) -> dict[str, Any]:
    host, now = node.network.host, node.kernel.timeline.now()
    peers = {name: dataclasses.asdict(counters) for name, counters in host.counters.items()}
    for name, peer_stats in peers.items():
        peer_stats["present"] = name in host.members
        if name in host.members:
            peer, link, _ = host.members[name]
            peer_stats |= {
                "round_trip_us": peer.clock.round_trip,
                "worst_transit_us": peer.clock.worst_transit,
                "drift_ppm": round(peer.clock.drift * 1e6),
                "delay_us": link.sender.delay,
                "margin_us": link.receiver.margin(now),
            }
    system = node.midi.system
    return {
        "name": node.name,
        "studio": host.settings.studio,
        "profile": node.config.profile,
        "compensation_us": host.settings.profile.compensation,
        "keyed": host.settings.key is not None,
        "uptime_s": round((now - node.started_at) / 1e6, 1),
        "cpu_s": time.process_time(),
        "realtime": priority.is_raised(),
        "transport": {"kind": node.config.transport} | node.network.endpoint.transport.describe(),
        "midi": {"system": system and system.name, "problem": node.midi.problem}
        | (system.describe() if system else {}),
        "peers": peers,
        "bridges": {
            n: d.describe() for n, d in node.drivers.drivers.items() if hasattr(d, "describe")
        },
        "strangers": [stranger._asdict() for stranger in host.strangers(now)],
        "packets_refused": dict(host.refused),
        "events_dropped": dict(node.kernel.dropped),
        "events_pending": node.kernel.timeline.pending,
        "clients": {
            c.address: [c.events_sent, c.events_received] for c in node.kernel.clients.values()
        },
    }
