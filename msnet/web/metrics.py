"""A node's counters in Prometheus's text format."""

import dataclasses
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from msnet.control.replies import Stats
from msnet_protocol.lan.notices import Counters


class _Collector(Collector):
    def __init__(self, stats: Stats) -> None:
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
        for field in dataclasses.fields(Counters):
            yield _counter(
                field.name,
                "peer",
                {name: getattr(peer, field.name) for name, peer in peers.items()},
            )
        yield _counter("packets_refused", "reason", stats.packets_refused)
        yield _counter("events_dropped", "reason", stats.events_dropped)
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


def _counter(name: str, label: str, values: dict[str, int]) -> Metric:
    counter = CounterMetricFamily(
        f"msnet_{name}", f"{name.replace('_', ' ').capitalize()}.", labels=[label]
    )
    for key, value in values.items():
        counter.add_metric([key], value)
    return counter


def exposition(stats: Stats) -> str:
    registry = CollectorRegistry()
    registry.register(_Collector(stats))
    return generate_latest(registry).decode()
