"""A node's counters in Prometheus's text format."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from msnet.control.replies import NodeStats
from msnet_protocol.lan.counters import LinkCounters

_Counts = list[tuple[dict[str, str], int]]  # with their labels


class _MetricsCollector(Collector):
    def __init__(self, stats: NodeStats) -> None:
        self._stats = stats

    def collect(self) -> Iterator[Metric]:
        stats, peers = self._stats, self._stats.peers
        yield GaugeMetricFamily(
            "msnet_hosts", "Hosts present.", 1 + sum(p.present for p in peers.values())
        )
        yield GaugeMetricFamily(
            "msnet_events_pending", "Events in the scheduler.", stats.events_pending
        )
        yield CounterMetricFamily("msnet_cpu_seconds", "CPU time of the node.", stats.cpu_s)
        counts = defaultdict[str, _Counts](list)  # events_dropped is counted in two ways
        for field in dataclasses.fields(LinkCounters):
            by_peer = ((name, getattr(peer, field.name)) for name, peer in peers.items())
            counts[field.name] += [({"peer": name}, value) for name, value in by_peer]
        for name in ("packets_refused", "events_dropped"):
            counts[name] += [({"reason": why}, n) for why, n in getattr(stats, name).items()]
        yield from (_counter(*each) for each in counts.items())
        paths = GaugeMetricFamily("msnet_path_up", "1 if it answers.", labels=["peer", "interface"])
        for host, peer in peers.items():
            for path in peer.paths:
                paths.add_metric([host, path.interface], path.up)
        yield paths
        for name, text in (("round_trip", "The round trip."), ("margin", "The compensation left.")):
            gauge = GaugeMetricFamily(f"msnet_{name}_seconds", text, labels=["peer"])
            for host, peer in peers.items():
                if isinstance(microseconds := getattr(peer, f"{name}_us"), int):
                    gauge.add_metric([host], microseconds / 1e6)
            yield gauge


def _counter(name: str, counts: _Counts) -> Metric:
    counter = CounterMetricFamily(f"msnet_{name}", f"{name.replace('_', ' ').capitalize()}.")
    for labels, value in counts:
        counter.add_sample(f"msnet_{name}_total", labels, value)
    return counter


def exposition(stats: NodeStats) -> str:
    registry = CollectorRegistry()
    registry.register(_MetricsCollector(stats))
    return generate_latest(registry).decode()
