"""Reports this host's cues and dumps that arrived late or never, for the log and the doctor."""

import logging
from collections import deque
from collections.abc import Callable

from msnet.control.replies import LostCueReport
from msnet.network.driver import NetworkDriver
from msnet.routing.address_cache import ClientAddressCache
from msnet.routing.router import RouteManager
from msnet_protocol.lan.notices import CueMissedNotice
from msnet_protocol.lan.wire import RouteHeader
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import is_release_message
from msnet_protocol.midi.stream import is_dump
from msnet_protocol.midi.surface import MACKIE_HEADER
from msnet_protocol.units import MS, SECOND

MAX_LISTED = 10
LISTED_FOR = 600 * SECOND
_SHOWN_BYTES = 32
_TIMING = (0xF1, 0xF8, 0xFE)

log = logging.getLogger(__name__)


class MissedCueReporter:
    def __init__(
        self, router: RouteManager, network: NetworkDriver, names: ClientAddressCache
    ) -> None:
        self.on_missed: Callable[..., None] = lambda what, **details: None
        self._router = router
        self._names = names
        self._lost: deque[tuple[int, LostCueReport]] = deque(maxlen=MAX_LISTED)
        network.on_missed = self._on_cue_missed

    def recently_lost(self) -> list[LostCueReport]:
        since = self._router.timeline.now() - LISTED_FOR
        return [cue for date, cue in self._lost if date > since]

    def report(self, source: str, destination: str, event: Event, late: int | None = None) -> None:
        """Report an event as `late`, or else as lost. Skip releases, timing and desk displays."""
        raw = event.raw
        if is_release_message(raw) or raw[0] in _TIMING or raw.startswith(MACKIE_HEADER):
            return
        shown = raw[:_SHOWN_BYTES].hex(" ") + " …" * (len(raw) > _SHOWN_BYTES)
        details = {"source": source, "destination": destination, "bytes": shown}
        if late is not None:
            self.on_missed("cue_late", **details, late_ms=late // MS)
            return
        cue = LostCueReport(source, destination, shown, is_dump(raw))
        self._lost.append((self._router.timeline.now(), cue))
        self.on_missed("dump_lost" if cue.is_dump else "cue_lost", **details)
        log.warning("%s", cue)

    def report_on_route(
        self, host: str, route: RouteHeader, destination: int, event: Event, late: int | None = None
    ) -> None:
        source = self._names.of((self._router.host, route.source))
        self.report(source, self._names.of((host, destination)), event, late)

    def _on_cue_missed(self, missed: CueMissedNotice) -> None:
        for destination in missed.route.destinations:
            self.report_on_route(missed.host, missed.route, destination, missed.event, missed.late)
