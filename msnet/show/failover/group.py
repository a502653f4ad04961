"""A main and its spares, as the host of their destinations sees them. It decides who is heard."""

from collections import Counter
from collections.abc import Callable

from msnet.kernel.kernel import Kernel
from msnet.kernel.merger import DestinationMerger, MergerInput
from msnet.model.address import host_of
from msnet.model.directory import Endpoint
from msnet.show.failover.merger import IN_STEP, FailoverMerger
from msnet.show.failover.silence_timer import SilenceTimer
from msnet.show.model.parts import Spare
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS, NEVER, SECOND

HOST_TIMEOUT = 60 * MS  # with a host that sends nothing at all: six beats
_WITNESSING_BEATS = 5  # of the spare meanwhile, which show that our own ears are sound
_ALIVE_FOR = 100 * MS  # after a beat
_WATCHED_FOR = 1 * SECOND
_OUT_OF_REACH = "is out of reach"
_PROBATION = 2 * SECOND  # of a stand-in for one that may only be slower to join


class FailoverGroup:
    def __init__(
        self,
        main: str,
        kernel: Kernel,
        heard_at: Callable[[str], int],
        on_takeover: Callable[["FailoverGroup", str, str], None],
    ) -> None:
        """`on_takeover` is told who has failed, and how."""
        self.main = self.playing = self._chosen = self._heard = main
        self.spares: list[Spare] = []
        self.members: tuple[str, ...] = (main,)
        self.sources: dict[Endpoint, str] = {}  # the last of each, even if it has gone or left
        self.exempt: set[tuple[str, int]] = set()  # a source, and a client that always hears it
        self.has_far_destinations = False
        self._kernel = kernel
        self._timeline = kernel.timeline
        self._heard_at = heard_at
        self._on_takeover = on_takeover
        self._silences: dict[str, int | None] = {}
        self._present: dict[str, Endpoint] = {}
        self._gates: dict[int, FailoverMerger] = {}
        self._beat_at: dict[str, int] = {}
        self._covered: dict[str, int] = {}  # the date up to which each one's events have come
        self._quiet_since = 0
        self._beats_since = Counter[str]()
        self._is_chosen_out_of_reach = False
        self._switches_at = -NEVER
        self._probation_ends_at = NEVER
        self._silence = SilenceTimer(self._timeline, self._end_silence)

    def set_spares(self, spares: list[Spare]) -> None:
        self.spares, self.members = spares, (self.main, *(spare.spare for spare in spares))
        self._silences = {spare.spare: spare.silence_us for spare in spares}

    def follow(self, present: dict[str, Endpoint], chosen: str) -> None:
        was_present, self._present = self._present, present
        self._is_chosen_out_of_reach &= chosen == self._chosen
        self._chosen = chosen
        has_gone = self.playing in (was_present.keys() & self.members) - present.keys()
        staying = {end: each for end, each in self.sources.items() if each not in present}
        self.sources = staying | {end: address for address, end in present.items()}
        self._gates = {id: gate for id, gate in self._gates.items() if id in self._kernel.clients}
        if not (has_gone and self._fail_over("has gone")):
            self._follow_choice()
        for address in [a for a, end in was_present.items() if present.get(a) != end]:
            self._beat_at.pop(address, None)

    def _follow_choice(self) -> None:
        """While the chosen one is not there, the first that is stands in."""
        there = [a for a in self._present if a != self._chosen or not self._is_chosen_out_of_reach]
        self.hand_over(self._chosen if self._chosen in there or not there else there[0])

    def hand_over(self, heir: str, since: int | None = None) -> None:
        """After all that has come from the one that plays, unless that has failed `since` then."""
        if heir != self.playing:
            now = self._timeline.now()
            covered = self._covered.get(self.playing, now) if since is None else since
            self.playing, self._probation_ends_at = heir, NEVER
            self._switches_at = max(self._switches_at, covered, now)
            if self._switches_at > now:
                self._timeline.at(self._switches_at, self._switch, (heir, covered))
            else:
                self._switch((heir, covered))

    # What the kernel asks

    def admits(self, source: Endpoint, destination: int, event: Event) -> bool:
        address = self.sources.get(source)
        if not address or (address, destination) in self.exempt:
            return True
        if address == self._heard:
            self._note_played()
        elif (limit := self._silences.get(address)) and self._is_next_in_line(address):
            self._silence.note_spare(address, limit)
        gate = self._gates.get(destination) or self._open_gate(destination)
        return not gate or gate.admits(address, address == self._heard, event, self.members)

    def note_end(self, source: Endpoint, destination: int) -> None:
        if (address := self.sources.get(source)) and destination in self._gates:
            self._gates[destination].note_end(address, address == self._heard)

    # Failure

    def note_beat(self, source: Endpoint, date: int, is_last: bool) -> None:
        if not (address := self.sources.get(source)):
            return
        now = self._timeline.now()
        self._beat_at[address] = -NEVER if is_last else now
        self._covered[address] = max(date, self._covered.get(address, date))
        if address == self._chosen and self._is_chosen_out_of_reach:
            self._is_chosen_out_of_reach = False
            self._follow_choice()
        elif address == self.playing and is_last:
            self._fail_over("has gone")
        elif address != self.playing and self._has_lost_host(address, now):
            self._fail_over(_OUT_OF_REACH)

    def _has_lost_host(self, witness: str, now: int) -> bool:
        """The spare's beats are the clock, so that a stall or a loose cable here proves nothing."""
        host, _ = self._present.get(self.playing, (self._kernel.host, 0))
        is_watched = now - self._beat_at.get(self.playing, -NEVER) < _WATCHED_FOR
        if host == self._kernel.host or not is_watched:
            return False
        if (heard_at := self._heard_at(host)) != self._quiet_since:
            self._quiet_since, self._beats_since = heard_at, Counter()
        self._beats_since[witness] += 1
        return now - heard_at >= HOST_TIMEOUT and self._beats_since[witness] >= _WITNESSING_BEATS

    def _fail_over(self, how: str) -> bool:
        since = self._timeline.now() - _ALIVE_FOR
        others = (each for each in self._present if each != self.playing)
        heir = next((each for each in others if self._beat_at.get(each, -NEVER) > since), None)
        if heir and how == _OUT_OF_REACH and not self._speaks_for_all(heir):
            self._is_chosen_out_of_reach = True
            self.hand_over(heir)
        elif heir:
            self._take_over(heir, how)
        return heir is not None

    def _speaks_for_all(self, heir: str) -> bool:
        """A spare on this very host cannot show that the loose cable is not our own."""
        return not self.has_far_destinations or host_of(heir) != self._kernel.host

    def _take_over(self, heir: str, how: str, since: int | None = None) -> None:
        failed, self._chosen, self._is_chosen_out_of_reach = self._chosen, heir, False
        self.hand_over(heir, since)
        if failed != heir:
            self._on_takeover(self, failed, how)

    def _note_played(self) -> None:
        self._silence.note_main()
        if self._heard == self.playing != self._chosen and self._speaks_for_all(self.playing):
            now = self._timeline.now()
            self._probation_ends_at = min(self._probation_ends_at, now + _PROBATION)
            if now >= self._probation_ends_at:
                self._take_over(self.playing, "is absent")

    def _is_next_in_line(self, spare: str) -> bool:
        return self._heard == self.playing in self.members[: self.members.index(spare)]

    def _end_silence(self, spare: str, since: int) -> None:
        if spare in self._present and self._is_next_in_line(spare):
            self._take_over(spare, "has fallen silent", since)

    # At the destinations

    def _open_gate(self, destination: int) -> FailoverMerger | None:
        if destination not in self._gates and (client := self._kernel.clients.get(destination)):
            self._gates[destination] = FailoverMerger(client.input)
        return self._gates.get(destination)

    def _switch(self, change: tuple[str, int]) -> None:
        self._heard, covered = change
        self._silence.note_main()
        for gate, inlet, others in self._meetings():
            gate.hand_over(self._heard, inlet, others, covered - IN_STEP)
        self._timeline.at(self._timeline.now() + IN_STEP, self._conclude, self._timeline.now())

    def _conclude(self, switched_at: int) -> None:
        for gate, inlet, _ in self._meetings() if self._switches_at <= switched_at else ():
            gate.conclude(self._heard, inlet)

    def _meetings(self) -> list[tuple[FailoverMerger, MergerInput, list[MergerInput]]]:
        """At each destination: the inlet of the one that is heard, and those of the others."""
        heir = next((end for end, each in self.sources.items() if each == self._heard), None)
        found = []
        for id, client in list(self._kernel.clients.items()) if heir else ():
            others = self._other_inlets(id, client.input)
            is_shared = (others or id in self._gates) and (self._heard, id) not in self.exempt
            if heir and is_shared and (gate := self._open_gate(id)):
                found.append((gate, client.input.inlet(heir), others))
        return found

    def _other_inlets(self, id: int, input: DestinationMerger) -> list[MergerInput]:
        return [
            input.inlets[end]
            for end, address in self.sources.items()
            if end in input.inlets and address != self._heard and (address, id) not in self.exempt
        ]
