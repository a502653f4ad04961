"""Judges from heartbeats which members of a failover group are alive."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

from msnet.model.directory import Endpoint
from msnet.show.failover.heartbeats import INTERVAL, RESTING_INTERVAL
from msnet_protocol.lan.wire import HeartbeatKind
from msnet_protocol.units import MS, NEVER, SECOND

HOST_TIMEOUT = 60 * MS  # for a host that sends nothing at all: six heartbeats
_MIN_HEARTBEATS = 5  # from the spare meanwhile, to show that our own link works
_MIN_HEARTBEATS_AT_REST = 7  # a resting host has the whole timeout to answer our request
_OVERDUE_AFTER = {False: 2 * INTERVAL, True: RESTING_INTERVAL * 3 // 2}  # by whether it rests
_ALIVE_FOR = 100 * MS  # after a heartbeat
_ALERT_FOR = 200 * MS  # after a member has played, or was overdue
_WATCHED_FOR = 1 * SECOND


class _LastHeartbeat(NamedTuple):
    received_at: int = -NEVER
    is_resting: bool = False


class MemberLiveness:
    """The heartbeats of one group's members. `request_from` asks a host for frequent ones."""

    def __init__(self, heard_at: Callable[[str], int], request_from: Callable[[str], None]) -> None:
        self._heard_at = heard_at
        self._request_from = request_from
        self._last: dict[str, _LastHeartbeat] = {}
        self._alert_until = -NEVER
        self._quiet_since = 0
        self._heartbeats_since = Counter[str]()

    def forget(self, address: str) -> None:
        self._last.pop(address, None)

    def is_alive(self, address: str, now: int) -> bool:
        return now - self._last_of(address).received_at < _ALIVE_FOR

    def record(self, address: str, kind: int, present: Mapping[str, Endpoint], now: int) -> None:
        """Record a heartbeat. While a member plays or is overdue, keep all from resting."""
        if kind == HeartbeatKind.GONE:
            self.forget(address)
            return
        self._last[address] = _LastHeartbeat(now, kind == HeartbeatKind.RESTING)
        if kind == HeartbeatKind.PLAYING:
            self._alert_until = now + _ALERT_FOR
        hosts = []
        for member, (received_at, is_resting) in self._last.items():
            if now - received_at < _WATCHED_FOR and member in present:
                if is_overdue := now - received_at >= _OVERDUE_AFTER[is_resting]:
                    self._alert_until = now + _ALERT_FOR
                if is_overdue or is_resting:
                    hosts.append(present[member][0])
        for host in hosts if now < self._alert_until else ():
            self._request_from(host)

    def has_lost(self, watched: str, host: str, spare: str, now: int) -> bool:
        """Count a spare's heartbeat, and return whether the watched source's host timed out."""
        # The spare's heartbeats are the clock, so a stall or a loose cable here proves nothing.
        received_at, is_resting = self._last_of(watched)
        if now >= self._alert_until or now - received_at >= _WATCHED_FOR:
            return False
        if (heard_at := self._heard_at(host)) != self._quiet_since:
            self._quiet_since, self._heartbeats_since = heard_at, Counter()
        self._heartbeats_since[spare] += 1
        needed = _MIN_HEARTBEATS_AT_REST if is_resting else _MIN_HEARTBEATS
        return now - heard_at >= HOST_TIMEOUT and self._heartbeats_since[spare] >= needed

    def _last_of(self, address: str) -> _LastHeartbeat:
        return self._last.get(address, _LastHeartbeat())
