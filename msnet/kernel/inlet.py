"""The last step of every event: from one source into one client."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from msnet.model.filter import selector_of
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import MAX_STRIKES, Held, Key, release_of, starts_note
from msnet_protocol.midi.kinds import EXTENDED
from msnet_protocol.midi.plain import to_plain

if TYPE_CHECKING:
    from msnet.kernel.client import Client

Origin = tuple[str, int]  # a host, and the id of a client there
NOBODY: Origin = ("", 0)  # holds the notes that outlive their source

log = logging.getLogger(__name__)


class Inlet:
    """Remembers what its source holds down, so as to release it when the source goes."""

    __slots__ = ("_client", "_held", "_origin", "_timeline")

    def __init__(self, client: Client, origin: Origin) -> None:
        self._client = client
        self._origin = origin
        self._timeline = client.kernel.timeline
        self._held = Held()

    def deliver(self, event: Event) -> None:
        client = self._client
        if client.filter is not None and not client.filter.passes(selector_of(event)):
            return
        if event.date < self._timeline.stale_before and starts_note(event.raw):
            client.kernel.dropped["stale"] += 1
            return
        if event.raw[0] >= 0xF0:
            client.kernel.time_code.follow(event, self._origin)
            if event.raw[0] == EXTENDED and client.wants_bytes:
                self._deliver_as_bytes(event)
                return
        self._hand_over(event)

    def _hand_over(self, event: Event) -> None:
        client = self._client
        let_go = self._held.follow(event)
        client.events_received += 1
        try:
            client.receive(event)
        except Exception:
            log.exception("%s failed on an event", client.address)
        if client.owed and let_go in client.owed:
            self._release_key(let_go, client.owed.pop(let_go), event.date)

    def release(self, date: int) -> None:
        strikes, self._held = self._held.strikes, Held()
        for key, count in sorted(strikes.items()):
            self._release_key(key, count + self._client.owed.pop(key, 0), date)

    def _release_key(self, key: Key, count: int, date: int) -> None:
        """If another source holds the same key and will let go, the release waits for that."""
        others = (inlet for origin, inlet in self._client.inlets.items() if origin != NOBODY)
        if any(inlet._held.is_down(key) for inlet in others):
            self._client.owed[key] = min(count, MAX_STRIKES)
        else:
            for _ in range(count):
                self._hand_over(release_of(key, date))

    def _deliver_as_bytes(self, event: Event) -> None:
        if event.type == "note":  # it ends by itself, whatever becomes of its source
            start, end = to_plain(event)
            inlet = self._client.inlet(NOBODY)
            inlet._hand_over(start)
            self._timeline.at(end.date, inlet._hand_over, end)
        else:
            for message in to_plain(event):
                self._hand_over(message)
