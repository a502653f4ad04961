"""The receiver's record of which EVENTS packets are missing, and its loss reports."""

from typing import NamedTuple

from msnet_protocol.lan.counters import LinkCounters
from msnet_protocol.lan.wire import REPORT_WINDOW

_WINDOW_MASK = (1 << REPORT_WINDOW) - 1


class PacketLossReport(NamedTuple):
    heard_before: int
    missing: int  # bit n stands for packet `heard_before - 1 - n`
    dropped_before: int  # the packet just before this one came too late to be played
    lost: int
    slowest_transit: int = 0

    def has_received(self, sequences: range) -> bool:
        if not sequences:
            return True
        oldest = self.heard_before - REPORT_WINDOW
        if sequences.stop > self.heard_before or sequences.start < oldest:
            return False
        return not self.missing >> self.heard_before - sequences.stop & (1 << len(sequences)) - 1

    def has_played(self, sequences: range) -> bool:
        in_time = not sequences or sequences.start >= self.dropped_before
        return in_time and self.has_received(sequences)


class PacketLossTracker:
    """A tracker of missing packets, by sequence, and of losses before any repair, by serial."""

    def __init__(self, first: int, counters: LinkCounters) -> None:
        self.heard_before = self.next_serial = self.dropped_before = first
        self.is_report_due = False
        self._missing = 0
        self._lost = self._slowest_transit = 0
        self._counters = counters

    def expect(self, next_sequence: int, next_serial: int) -> None:
        """Record that the sender has sent everything before these two numbers."""
        if (unseen := next_serial - self.next_serial) > 0:
            self.next_serial = next_serial
            self._count_lost(unseen)
            self.is_report_due = True
        if (unseen := min(next_sequence - self.heard_before, REPORT_WINDOW)) > 0:
            self.heard_before = next_sequence
            self._missing = (self._missing << unseen | (1 << unseen) - 1) & _WINDOW_MASK

    def has(self, sequence: int) -> bool:
        """Return whether that packet has arrived, or is too old to tell."""
        age = self.heard_before - 1 - sequence
        return age >= REPORT_WINDOW or (age >= 0 and not self._missing >> age & 1)

    def mark_dropped(self, sequence: int) -> None:
        self.dropped_before = max(self.dropped_before, sequence + 1)
        self.is_report_due = True

    def admit(self, sequence: int, serial: int, transit: int) -> None:
        self._counters.packets_received += 1
        if transit > self._slowest_transit:
            self._slowest_transit = transit
        if sequence > self.heard_before or serial > self.next_serial:
            self.expect(sequence, serial)
        if serial == self.next_serial:
            self.next_serial += 1
        elif self._lost:
            self._count_lost(-1)  # it was only overtaken
        if sequence == self.heard_before:
            self.heard_before += 1
            self._missing = self._missing << 1 & _WINDOW_MASK
        elif self._missing:
            self._missing &= ~(1 << min(self.heard_before - 1 - sequence, REPORT_WINDOW))

    def report(self) -> PacketLossReport:
        self.is_report_due = False
        slowest, self._slowest_transit = self._slowest_transit, 0
        return PacketLossReport(
            self.heard_before, self._missing, self.dropped_before, self._lost, slowest
        )

    def _count_lost(self, count: int) -> None:
        self._lost += count
        self._counters.packets_lost += count
