"""Detects whether a device or a program echoes: whether it sends back all that it receives.

Watching gives only a suspicion, since two players may play the same thing. The proof is a test,
passed three times: its input is held back for a moment. An echoing client falls silent, and then
echoes what was held. A player plays on, or stays silent, and loses nothing. An unclear test fails.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from msnet.kernel.active_sensing import ACTIVE_SENSING
from msnet.kernel.client import KernelClient
from msnet.loops.trace import FeedbackLoopTrace, current_trace
from msnet.model.directory import EchoStatus
from msnet.model.filter import selector_of
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import is_release_message
from msnet_protocol.units import MS, NEVER, SECOND

ECHO_TIME = 80 * MS  # the longest that a device takes to send something back
SUSPICION_TIME = 1200 * MS
HOLD_TIMES = (250 * MS, 130 * MS, 190 * MS)  # unequal, so that no steady rhythm fits them all
CLEARED_HOLDOFF, UNCLEAR_HOLDOFF = 60 * SECOND, 5 * SECOND  # after a failed test
_MIN_ECHOES = 4
_MAX_MISSED = 0.02  # for each echo
_MAX_GAP = 600 * MS
_FORGET_AFTER = 3 * SECOND
_CLOCK_STORM_RATE = 400  # two devices may well send each other clock, but never this fast
_CABLE_ECHOES = 32  # as many as even a MIDI cable carries within ECHO_TIME
_MAX_REMEMBERED = 4096
_MAX_HELD = 65_536


@dataclass(slots=True)
class _EchoCandidateEvent:
    date: int
    match_key: bytes
    trace: FeedbackLoopTrace | None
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
            (self.echoes >= _MIN_ECHOES and self.missed <= _MAX_MISSED * self.echoes)
            or self.clock_echoes * SECOND > _CLOCK_STORM_RATE * elapsed
        )


@dataclass
class _EchoTestState:
    held: list[tuple[Event, FeedbackLoopTrace | None]] = field(default_factory=list)
    is_holding: bool = True
    own_playing: int = 0  # sent during the hold, of messages that it has received
    echoes_wanted: int = 0


class EchoDetector:
    def __init__(
        self,
        client: KernelClient,
        on_status: Callable[[EchoStatus], None],
        on_trace: Callable[[FeedbackLoopTrace], object],
    ) -> None:
        self.last_selector: int | None = None  # the selector of its last echo
        self._client = client
        self._timeline = client.timeline
        self._on_status = on_status
        self._on_trace = on_trace
        self._status = EchoStatus.NO
        self._recent: deque[_EchoCandidateEvent] = deque()
        # By match key. A key stays when its queue is empty, to show that it was once received.
        self._unanswered: dict[bytes, deque[_EchoCandidateEvent]] = {}
        self._streak = _EchoStreak(-NEVER)
        self._last_echo_at = self._holdoff_until = -NEVER
        self._is_testing = False
        self._tests_passed = 0
        self._test: _EchoTestState | None = None

    def set_testing(self, is_testing: bool) -> None:
        """Enable or end the test. It is enabled only while every client of a cycle is suspected."""
        self._is_testing = is_testing
        if not is_testing:
            self._end_test()

    def close(self) -> None:
        self._set_status(EchoStatus.NO)

    def receive(self, event: Event) -> None:
        trace = current_trace(self._timeline)
        if trace:
            self._on_trace(trace)
        if self._is_testing and not self._test and event.raw[0] != ACTIVE_SENSING:
            self._test = _EchoTestState()
            hold = HOLD_TIMES[self._tests_passed]
            self._timeline.at(self._timeline.now() + hold, self._end_hold, self._test)
        if not self._test or not self._test.is_holding:
            self._pass_on(event, trace)
            return
        self._test.held.append((event, trace))
        if len(self._test.held) >= _MAX_HELD:
            self._end_hold(self._test)

    def trace_sent(self, event: Event, trace: FeedbackLoopTrace | None) -> FeedbackLoopTrace:
        now, match_key = self._timeline.now(), _match_key(event)
        self._forget_before(now - ECHO_TIME)
        unanswered, trace = self._unanswered.get(match_key), None
        if unanswered:
            received = unanswered.popleft()
            received.is_echoed, self.last_selector = True, selector_of(event)
            trace = received.trace if self._status else None  # or each tick would seem a lap
            self._count_echo(_is_clock(match_key), now)
        elif unanswered is not None and self._test and self._test.is_holding:
            self._count_own_playing(self._test)
        return (trace or FeedbackLoopTrace(event.date)).through(self._client.address)

    def _pass_on(self, event: Event, trace: FeedbackLoopTrace | None) -> None:
        received = _EchoCandidateEvent(self._timeline.now(), _match_key(event), trace)
        self._forget_before(received.date - ECHO_TIME)
        if len(self._unanswered) >= _MAX_REMEMBERED or len(self._recent) >= _MAX_HELD:
            self._unanswered.clear()
            self._recent.clear()
        self._recent.append(received)
        self._unanswered.setdefault(received.match_key, deque()).append(received)
        self._client.receive(event)

    def _forget_before(self, date: int) -> None:
        while self._recent and self._recent[0].date < date:
            received = self._recent.popleft()
            if not received.is_echoed:
                self._unanswered[received.match_key].popleft()
                self._streak.missed += not _is_clock(received.match_key)

    # Suspicion

    def _count_echo(self, is_clock: bool, now: int) -> None:
        streak = self._streak
        if now - self._last_echo_at > _MAX_GAP or now - streak.since > 2 * SUSPICION_TIME:
            streak = self._streak = _EchoStreak(now)
        self._last_echo_at = now
        streak.echoes += not is_clock
        streak.clock_echoes += is_clock
        if self._test and not self._test.is_holding:
            self._test.echoes_wanted -= 1
        elif not self._status and now >= self._holdoff_until and streak.is_suspicious(now):
            self._set_status(EchoStatus.SUSPECTED)
            self._forget_if_quiet(None)

    def _forget_if_quiet(self, _: None) -> None:
        quiet_at = self._last_echo_at + _FORGET_AFTER
        if self._timeline.now() >= quiet_at:
            self._set_status(EchoStatus.NO)
        elif self._status:
            self._timeline.at(quiet_at, self._forget_if_quiet, None)

    # The test

    def _count_own_playing(self, test: _EchoTestState) -> None:
        test.own_playing += 1
        if test.own_playing >= max(_MIN_ECHOES, len(test.held)):
            self._clear_suspicion(CLEARED_HOLDOFF)

    def _end_hold(self, test: _EchoTestState) -> None:
        if test is not self._test or not test.is_holding:
            return
        if 2 * test.own_playing > len(test.held):  # a loop that is fed carries far more
            self._clear_suspicion(UNCLEAR_HOLDOFF)
            return
        test.echoes_wanted = min((len(test.held) + 1) // 2, _CABLE_ECHOES)
        self._timeline.at(self._timeline.now() + ECHO_TIME, self._evaluate, test)
        self._let_through(test)

    def _evaluate(self, test: _EchoTestState) -> None:
        if test is not self._test:
            return
        if test.echoes_wanted > 0:
            self._clear_suspicion(UNCLEAR_HOLDOFF)
            return
        self._test, self._tests_passed = None, self._tests_passed + 1
        if self._tests_passed == len(HOLD_TIMES):
            self._set_status(EchoStatus.PROVEN)

    def _clear_suspicion(self, duration: int) -> None:
        self._holdoff_until = self._timeline.now() + duration
        self._set_status(EchoStatus.NO)

    def _set_status(self, status: EchoStatus) -> None:
        old, self._status = self._status, status
        self.set_testing(False)
        if status != old:
            self._on_status(status)

    def _end_test(self) -> None:
        test, self._test, self._tests_passed = self._test, None, 0
        if test:
            self._let_through(test)

    def _let_through(self, test: _EchoTestState) -> None:
        held, test.held, test.is_holding = test.held, [], False
        for event, trace in held:
            self._pass_on(event, trace)


def _match_key(event: Event) -> bytes:
    """Return what stays the same when a device rewrites a note-off in its other form."""
    raw = event.raw
    return bytes([raw[0] & 0x8F, raw[1]]) if raw[0] < 0xA0 and is_release_message(raw) else raw[:32]


def _is_clock(match_key: bytes) -> bool:
    return match_key[0] >= 0xF8
