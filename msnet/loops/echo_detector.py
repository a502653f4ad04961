"""Finds out whether a device or a program is a mirror: whether it sends back all that it gets.

Watching gives only a suspicion, since two players may play the same thing. The proof is a trial,
passed three times: its input is held back for a moment. A mirror falls silent, and then echoes
what was held. A player plays on, or stays silent, and loses nothing. Doubt acquits.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from msnet.kernel.active_sensing import ACTIVE_SENSING
from msnet.kernel.client import KernelClient
from msnet.loops.trace import LoopTrace, current_trace
from msnet.model.directory import EchoVerdict
from msnet.model.filter import selector_of
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import lets_go
from msnet_protocol.units import MS, NEVER, SECOND

ECHO_TIME = 80 * MS  # the longest that a device takes to send something back
SUSPICION_TIME = 1200 * MS
HOLDS = (250 * MS, 130 * MS, 190 * MS)  # unequal, so that no steady rhythm fits them all
ACQUITTAL_TIME, DOUBT_TIME = 60 * SECOND, 5 * SECOND
_FEWEST_ECHOES = 4
_MOST_MISSED = 0.02  # for each echo
_LONGEST_GAP = 600 * MS
_FORGET_AFTER = 3 * SECOND
_CLOCK_STORM_RATE = 400  # two devices may well send each other clock, but never this fast
_CABLE_ECHOES = 32  # that even a MIDI cable can carry back in time
_MAX_REMEMBERED = 4096
_MAX_HELD = 65_536


@dataclass(slots=True)
class _ReceivedEvent:
    date: int
    gist: bytes
    trace: LoopTrace | None
    is_echoed: bool = False


@dataclass
class _EchoStreak:
    """A stretch of echoing."""

    since: int
    echoes: int = 0
    clock_echoes: int = 0
    missed: int = 0

    def is_suspicious(self, now: int) -> bool:
        elapsed = now - self.since
        return elapsed >= SUSPICION_TIME and (
            (self.echoes >= _FEWEST_ECHOES and self.missed <= _MOST_MISSED * self.echoes)
            or self.clock_echoes * SECOND > _CLOCK_STORM_RATE * elapsed
        )


@dataclass
class _EchoTest:
    held: list[tuple[Event, LoopTrace | None]] = field(default_factory=list)
    is_holding: bool = True
    own_playing: int = 0  # of things that it could be taken to echo
    echoes_wanted: int = 0


class EchoDetector:
    def __init__(
        self,
        client: KernelClient,
        on_verdict: Callable[[EchoVerdict], None],
        on_trace: Callable[[LoopTrace], object],
    ) -> None:
        self.last_answer: int | None = None  # the selector of its last echo
        self._client = client
        self._timeline = client.timeline
        self._on_verdict = on_verdict
        self._on_trace = on_trace
        self._verdict = EchoVerdict.NO
        self._recent: deque[_ReceivedEvent] = deque()
        self._unanswered: dict[
            bytes, deque[_ReceivedEvent]
        ] = {}  # by gist, of all that it has heard
        self._streak = _EchoStreak(-NEVER)
        self._last_echo_at = self._acquitted_until = -NEVER
        self._is_on_trial = False
        self._trials_passed = 0
        self._trial: _EchoTest | None = None

    def put_on_trial(self, is_on_trial: bool) -> None:
        """Only while every client of a cycle is suspected."""
        self._is_on_trial = is_on_trial
        if not is_on_trial:
            self._end_trial()

    def close(self) -> None:
        self._conclude(EchoVerdict.NO)

    def hear(self, event: Event) -> None:
        trace = current_trace(self._timeline)
        if trace:
            self._on_trace(trace)
        if self._is_on_trial and not self._trial and event.raw[0] != ACTIVE_SENSING:
            self._trial = _EchoTest()
            hold = HOLDS[self._trials_passed]
            self._timeline.at(self._timeline.now() + hold, self._end_hold, self._trial)
        if not self._trial or not self._trial.is_holding:
            self._pass_on(event, trace)
            return
        self._trial.held.append((event, trace))
        if len(self._trial.held) >= _MAX_HELD:
            self._end_hold(self._trial)

    def note_sent(self, event: Event, trace: LoopTrace | None) -> LoopTrace:
        now, gist = self._timeline.now(), _gist(event)
        self._forget_before(now - ECHO_TIME)
        unanswered, trace = self._unanswered.get(gist), None
        if unanswered:
            hearing = unanswered.popleft()
            hearing.is_echoed, self.last_answer = True, selector_of(event)
            trace = hearing.trace if self._verdict else None  # or each tick would seem a lap
            self._note_echo(_is_clock(gist), now)
        elif unanswered is not None and self._trial and self._trial.is_holding:
            self._note_own_playing(self._trial)
        return (trace or LoopTrace(event.date)).through(self._client.address)

    def _pass_on(self, event: Event, trace: LoopTrace | None) -> None:
        hearing = _ReceivedEvent(self._timeline.now(), _gist(event), trace)
        self._forget_before(hearing.date - ECHO_TIME)
        if len(self._unanswered) >= _MAX_REMEMBERED or len(self._recent) >= _MAX_HELD:
            self._unanswered.clear()
            self._recent.clear()
        self._recent.append(hearing)
        self._unanswered.setdefault(hearing.gist, deque()).append(hearing)
        self._client.receive(event)

    def _forget_before(self, date: int) -> None:
        while self._recent and self._recent[0].date < date:
            hearing = self._recent.popleft()
            if not hearing.is_echoed:
                self._unanswered[hearing.gist].popleft()
                self._streak.missed += not _is_clock(hearing.gist)

    # Suspicion

    def _note_echo(self, is_clock: bool, now: int) -> None:
        streak = self._streak
        if now - self._last_echo_at > _LONGEST_GAP or now - streak.since > 2 * SUSPICION_TIME:
            streak = self._streak = _EchoStreak(now)
        self._last_echo_at = now
        streak.echoes += not is_clock
        streak.clock_echoes += is_clock
        if self._trial and not self._trial.is_holding:
            self._trial.echoes_wanted -= 1
        elif not self._verdict and now >= self._acquitted_until and streak.is_suspicious(now):
            self._conclude(EchoVerdict.SUSPECTED)
            self._forget_if_quiet(None)

    def _forget_if_quiet(self, _: None) -> None:
        quiet_at = self._last_echo_at + _FORGET_AFTER
        if self._timeline.now() >= quiet_at:
            self._conclude(EchoVerdict.NO)
        elif self._verdict:
            self._timeline.at(quiet_at, self._forget_if_quiet, None)

    # The trial

    def _note_own_playing(self, trial: _EchoTest) -> None:
        trial.own_playing += 1
        if trial.own_playing >= max(_FEWEST_ECHOES, len(trial.held)):
            self._acquit(ACQUITTAL_TIME)

    def _end_hold(self, trial: _EchoTest) -> None:
        if trial is not self._trial or not trial.is_holding:
            return
        if 2 * trial.own_playing > len(trial.held):  # a loop that is fed carries far more
            self._acquit(DOUBT_TIME)
            return
        trial.echoes_wanted = min((len(trial.held) + 1) // 2, _CABLE_ECHOES)
        self._timeline.at(self._timeline.now() + ECHO_TIME, self._judge, trial)
        self._let_through(trial)

    def _judge(self, trial: _EchoTest) -> None:
        if trial is not self._trial:
            return
        if trial.echoes_wanted > 0:
            self._acquit(DOUBT_TIME)
            return
        self._trial, self._trials_passed = None, self._trials_passed + 1
        if self._trials_passed == len(HOLDS):
            self._conclude(EchoVerdict.PROVEN)

    def _acquit(self, duration: int) -> None:
        self._acquitted_until = self._timeline.now() + duration
        self._conclude(EchoVerdict.NO)

    def _conclude(self, verdict: EchoVerdict) -> None:
        old, self._verdict = self._verdict, verdict
        self.put_on_trial(False)
        if verdict != old:
            self._on_verdict(verdict)

    def _end_trial(self) -> None:
        trial, self._trial, self._trials_passed = self._trial, None, 0
        if trial:
            self._let_through(trial)

    def _let_through(self, trial: _EchoTest) -> None:
        held, trial.held, trial.is_holding = trial.held, [], False
        for event, trace in held:
            self._pass_on(event, trace)


def _gist(event: Event) -> bytes:
    """What stays the same when a device rewrites a note-off in its other form."""
    raw = event.raw
    return bytes([raw[0] & 0x8F, raw[1]]) if raw[0] < 0xA0 and lets_go(raw) else raw[:32]


def _is_clock(gist: bytes) -> bool:
    return gist[0] >= 0xF8
