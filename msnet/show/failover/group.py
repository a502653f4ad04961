"""A main and its spares, as a destination's host sees them. It decides which is heard."""

from collections.abc import Callable

from msnet.kernel.kernel import EventRoutingKernel
from msnet.kernel.merger import DestinationMerger, MergerInput
from msnet.model.address import host_of
from msnet.model.directory import Endpoint
from msnet.show.failover.liveness import MemberLiveness
from msnet.show.failover.merger import IN_STEP, FailoverMerger
from msnet.show.failover.silence_timer import FailoverSilenceTimer
from msnet.show.model.records import SpareSourceAssignment
from msnet_protocol.lan.wire import HeartbeatKind
from msnet_protocol.midi.event import Event
from msnet_protocol.units import NEVER, SECOND

_OUT_OF_REACH = "is out of reach"
_STAND_IN_TIMEOUT = 2 * SECOND  # then it takes over. The chosen source may just be slow to join


class FailoverGroup:
    def __init__(
        self,
        main: str,
        kernel: EventRoutingKernel,
        liveness: MemberLiveness,
        on_takeover: Callable[["FailoverGroup", str, str], None],  # given who failed, and how
    ) -> None:
        self.main = self.playing = self._chosen = self._heard = main
        self.spares: list[SpareSourceAssignment] = []
        self.members: tuple[str, ...] = (main,)
        self.sources: dict[Endpoint, str] = {}  # each one's last endpoint, even if it has left
        self.exempt: set[tuple[str, int]] = set()  # a source, and a client that always hears it
        self.has_remote_destinations = False
        self._kernel = kernel
        self._timeline = kernel.timeline
        self._liveness = liveness
        self._on_takeover = on_takeover
        self._silence_limits: dict[str, int | None] = {}
        self._present: dict[str, Endpoint] = {}
        self._mergers: dict[int, FailoverMerger] = {}
        self._received_until: dict[str, int] = {}  # the date up to which events have come
        self._is_chosen_out_of_reach = False
        self._switches_at = -NEVER
        self._stand_in_ends_at = NEVER
        self._silence_timer = FailoverSilenceTimer(self._timeline, self._on_silence_timeout)

    def set_spares(self, spares: list[SpareSourceAssignment]) -> None:
        self.spares, self.members = spares, (self.main, *(spare.spare for spare in spares))
        self._silence_limits = {spare.spare: spare.silence_us for spare in spares}

    def follow(self, present: dict[str, Endpoint], chosen: str) -> None:
        was_present, self._present = self._present, present
        self._is_chosen_out_of_reach &= chosen == self._chosen
        self._chosen = chosen
        has_gone = self.playing in (was_present.keys() & self.members) - present.keys()
        staying = {end: each for end, each in self.sources.items() if each not in present}
        self.sources = staying | {end: address for address, end in present.items()}
        self._mergers = {id: m for id, m in self._mergers.items() if id in self._kernel.clients}
        if not (has_gone and self._fail_over("has gone")):
            self._follow_choice()
        for address in [a for a, end in was_present.items() if present.get(a) != end]:
            self._liveness.forget(address)

    def _follow_choice(self) -> None:
        """Play the chosen source or, while that is absent, the first that is present."""
        ready = [a for a in self._present if a != self._chosen or not self._is_chosen_out_of_reach]
        if self._present or self.playing in self.members:  # a removed spare may be all that is left
            self.hand_over(self._chosen if self._chosen in ready or not ready else ready[0])

    def hand_over(self, successor: str, since: int | None = None) -> None:
        """Switch once the old source's received events have played, unless it failed `since`."""
        if successor != self.playing:
            now = self._timeline.now()
            covered = self._received_until.get(self.playing, now) if since is None else since
            self.playing, self._stand_in_ends_at = successor, NEVER
            self._switches_at = max(self._switches_at, covered, now)
            if self._switches_at > now:
                self._timeline.at(self._switches_at, self._switch, (successor, covered))
            else:
                self._switch((successor, covered))

    # What the kernel asks

    def admits(self, source: Endpoint, destination: int, event: Event) -> bool:
        address = self.sources.get(source)
        if not address or (address, destination) in self.exempt:
            return True
        if address == self._heard:
            self._on_heard_event()
        elif (limit := self._silence_limits.get(address)) and self._is_next_in_line(address):
            self._silence_timer.mark_spare_played(address, limit)
        merger = self._mergers.get(destination) or self._merger_for(destination)
        return not merger or merger.admits(address, address == self._heard, event, self.members)

    def handle_route_end(self, source: Endpoint, destination: int) -> None:
        if (address := self.sources.get(source)) and destination in self._mergers:
            self._mergers[destination].handle_route_end(address, address == self._heard)

    # Failure

    def handle_heartbeat(self, source: Endpoint, date: int, kind: int) -> None:
        if not (address := self.sources.get(source)):
            return
        now = self._timeline.now()
        self._liveness.record(address, kind, self._present, now)
        self._received_until[address] = max(date, self._received_until.get(address, date))
        if address == self._chosen and self._is_chosen_out_of_reach:
            self._is_chosen_out_of_reach = False
            self._follow_choice()
        elif address == self.playing and kind == HeartbeatKind.GONE:
            self._fail_over("has gone")
        elif address != self.playing and self._has_lost_host(address, now):
            self._fail_over(_OUT_OF_REACH)

    def _has_lost_host(self, spare: str, now: int) -> bool:
        host, _ = self._present.get(self.playing, (self._kernel.host, 0))
        return host != self._kernel.host and self._liveness.has_lost(self.playing, host, spare, now)

    def _fail_over(self, how: str) -> bool:
        now, others = self._timeline.now(), (a for a in self._present if a != self.playing)
        successor = next((each for each in others if self._liveness.is_alive(each, now)), None)
        if successor and how == _OUT_OF_REACH and not self._can_decide_for_all(successor):
            self._is_chosen_out_of_reach = True
            self.hand_over(successor)
        elif successor:
            self._take_over(successor, how)
        return successor is not None

    def _can_decide_for_all(self, successor: str) -> bool:
        """Return whether this host may decide a takeover for the whole studio."""
        # A spare on this very host cannot show that the loose cable is not our own.
        return not self.has_remote_destinations or host_of(successor) != self._kernel.host

    def _take_over(self, successor: str, how: str, since: int | None = None) -> None:
        failed, self._chosen, self._is_chosen_out_of_reach = self._chosen, successor, False
        self.hand_over(successor, since)
        if failed != successor:
            self._on_takeover(self, failed, how)

    def _on_heard_event(self) -> None:
        self._silence_timer.mark_main_played()
        if self._heard == self.playing != self._chosen and self._can_decide_for_all(self.playing):
            now = self._timeline.now()
            self._stand_in_ends_at = min(self._stand_in_ends_at, now + _STAND_IN_TIMEOUT)
            if now >= self._stand_in_ends_at:
                self._take_over(self.playing, "is absent")

    def _is_next_in_line(self, spare: str) -> bool:
        return self._heard == self.playing in self.members[: self.members.index(spare)]

    def _on_silence_timeout(self, spare: str, since: int) -> None:
        if spare in self._present and self._is_next_in_line(spare):
            self._take_over(spare, "has fallen silent", since)

    # At the destinations

    def _merger_for(self, destination: int) -> FailoverMerger | None:
        if destination not in self._mergers and (client := self._kernel.clients.get(destination)):
            self._mergers[destination] = FailoverMerger(client.input)
        return self._mergers.get(destination)

    def _switch(self, change: tuple[str, int]) -> None:
        self._heard, covered = change
        self._silence_timer.mark_main_played()
        for merger, source_input, others in self._merge_points():
            merger.hand_over(self._heard, source_input, others, covered - IN_STEP)
        self._timeline.at(self._timeline.now() + IN_STEP, self._finish_switch, self._timeline.now())

    def _finish_switch(self, switched_at: int) -> None:
        if self._switches_at <= switched_at:
            for merger, source_input, _ in self._merge_points():
                merger.finish_hand_over(self._heard, source_input)

    def _merge_points(self) -> list[tuple[FailoverMerger, MergerInput, list[MergerInput]]]:
        """List each shared destination's merger, the heard source's input, and the others'."""
        successor = next((end for end, each in self.sources.items() if each == self._heard), None)
        found = []
        for id, client in list(self._kernel.clients.items()) if successor else ():
            others = self._other_inputs(id, client.input)
            is_shared = (others or id in self._mergers) and (self._heard, id) not in self.exempt
            if successor and is_shared and (merger := self._merger_for(id)):
                found.append((merger, client.input.input_from(successor), others))
        return found

    def _other_inputs(self, id: int, input: DestinationMerger) -> list[MergerInput]:
        return [
            input.inputs[end]
            for end, address in self.sources.items()
            if end in input.inputs and address != self._heard and (address, id) not in self.exempt
        ]
