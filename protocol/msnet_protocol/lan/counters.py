"""The statistics of the link to one host."""

from dataclasses import dataclass


@dataclass(slots=True)
class LinkCounters:
    """The packet and event counts of one peer. They outlive its restarts."""

    packets_received: int = 0
    packets_lost: int = 0
    bytes_received: int = 0
    events_received: int = 0
    events_late: int = 0
    events_dropped: int = 0
    events_healed: int = 0
    packets_sent: int = 0
    repeats_sent: int = 0
    acks_sent: int = 0
    undos_sent: int = 0
    transfers_received: int = 0
    transfers_failed: int = 0
