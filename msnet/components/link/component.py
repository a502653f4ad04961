"""The `link` component: a peer in an Ableton Link session."""

import contextlib
import math
import sys
from collections.abc import Collection

from msnet.components.component import Component
from msnet.components.link.clock_input import IncomingClock
from msnet.components.link.clock_output import BeatTimeline, LinkClockOutput
from msnet.components.settings import Flag, Number
from msnet.errors import MsnetError
from msnet.kernel.look_ahead import LookAhead
from msnet.model.tables import Table, Value
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.tempo import TICKS_PER_BEAT
from msnet_protocol.units import MS, SECOND

with contextlib.suppress(ImportError):  # it is under the GPL, and so an extra
    import link

_MIN_BPM, _MAX_BPM = 20.0, 999.0  # as Link has them
_MAX_SLEEP = 20 * MS  # so that a peer's start or tempo is noticed soon
_EARLY = 3 * MS  # a late wake-up then moves no tick
# Link keeps the older of two sessions, but either if they are within half a second. A peer that we
# have just left begins a new one, so ours must begin well after it, or may impose its tempo.
_ENABLING_DELAY = 1 * SECOND
_SEARCH_TIME = 500 * MS  # after which there is taken to be no session
_STORE_INTERVAL = 2 * SECOND  # of a tempo that a peer keeps changing
_MAX_FOLLOWING_ERROR, _MAX_TEMPO_ERROR = 500, 0.05  # microseconds, and beats a minute


class Link(Component):
    """Joins Ableton Link, and sends MIDI clock, start and stop in time with it."""

    signature = "LINK"
    _look_ahead = LookAhead.AT_INSTRUMENT
    bpm = Number(120.0, _MIN_BPM, _MAX_BPM, "The session's tempo.").outside_scenes()
    running = Flag(False, "Whether the session plays. It starts on a downbeat.").outside_scenes()
    quantum = Number(4, 1, 64, "The beats in a bar.")
    follow_clock = Flag(False, "Whether incoming MIDI clock leads the session.")

    def start(self) -> None:
        if self._is_on_loopback:
            raise MsnetError(
                "Link speaks on every network, but this node keeps to lo. Start the component on "
                "another host, or run the node without --interface lo."
            )
        if "link" not in sys.modules:
            raise MsnetError(
                "Link is not installed here. Run `pipx inject msnet LinkPython-extern`, or else "
                "`pip install 'msnet[link]'`, and restart the node."
            )
        self._link = link.Link(self.bpm)
        self._link.startStopSyncEnabled = True
        self._output, self._input = LinkClockOutput(self._send_ahead), IncomingClock()
        self._is_playing = False
        self._is_joining = True
        self._set_while_joining = {"running"} if self.running else set()
        self._stored_at, self._stored_bpm = self.now(), self.bpm
        self.call_at(self.now() + _ENABLING_DELAY, self._enable)
        self._wake()

    def stop(self) -> None:
        if self._is_playing:
            self._client.send_now(Event.make("stop", date=max(self.now(), self._sent_ahead_to)))
        self._link.enabled = False

    def receive(self, event: Event) -> None:
        if not self.follow_clock:
            return
        clock, state = self._input, self._link.captureAppSessionState()
        timeline, time = clock.follow(event), event.date - self._offset
        if event.type == "stop":
            state.setIsPlaying(False, time)
        elif clock.has_just_begun:
            beat = self._force_beat(state, (clock.position - 1) / TICKS_PER_BEAT, event.date)
            state.setIsPlaying(True, time)
            self._output.play_at_once(beat, clock.position - 1, self.quantum)
            self._is_playing = True
        elif timeline:
            bpm = min(max(timeline.bpm, _MIN_BPM), _MAX_BPM)
            if abs(bpm - state.tempo()) > _MAX_TEMPO_ERROR:
                state.setTempo(bpm, time)
            if clock.is_playing:
                self._force_beat(state, timeline.beat, timeline.date)
                self._output.renumber(self._output.next_tick)
        else:
            return
        self._link.commitAppSessionState(state)
        if clock.has_just_begun:
            self._send_what_is_due()

    @classmethod
    def _saved(cls, state: Table) -> Table:
        return {key: value for key, value in state.items() if key != "running"}

    @classmethod
    def _restored(cls, state: Table, is_new: bool) -> Table:
        """Leave out what would change the session. A new peer's tempo counts only while alone."""
        return {k: v for k, v in cls._saved(state).items() if is_new or k != "bpm"}

    def _is_ready(self) -> bool:
        return not self._is_joining

    def _readings(self) -> dict[str, Value]:
        return {"peers": self._link.numPeers()}

    def _settings_changed(self, keys: Collection[str]) -> None:
        if "follow_clock" in keys:
            self._input = IncomingClock()
        if self._is_waiting:
            self._set_while_joining |= {"bpm", "running"} & set(keys)
            return
        state, time = self._link.captureAppSessionState(), self._link.clock().micros()
        if "bpm" in keys:  # from the last tick that has left, so that none of those is wrong
            state.setTempo(self.bpm, max(time, self._sent_ahead_to - self._offset))
        if "running" in keys and not self.running:
            state.setIsPlaying(False, time)
        self._link.commitAppSessionState(state)
        if "running" in keys:
            self._send_what_is_due(is_starting=self.running)

    def _enable(self) -> None:
        self._link.enabled = True
        self._join(self.now() + _SEARCH_TIME)

    def _join(self, search_until: int) -> None:
        """Look for a session, and then give it what was asked for meanwhile."""
        if not self._link.numPeers() and self.now() < search_until:
            self.call_at(self.now() + _MAX_SLEEP, self._join, search_until)
            return
        self._is_joining = False
        if self._input.is_playing and self._is_playing:
            state = self._link.captureAppSessionState()
            state.setIsPlaying(True, self._link.clock().micros())
            self._link.commitAppSessionState(state)
        else:
            self._settings_changed(self._set_while_joining)
        self._send_what_is_due()  # so that a `set` that has waited finds the session's values

    @property
    def _is_waiting(self) -> bool:
        """Whether it has no tempo to follow yet, from a session or from incoming clock."""
        return self._is_joining and not self._is_playing

    def _wake(self) -> None:
        self.call_at(min(self._send_what_is_due(), self.now() + _MAX_SLEEP), self._wake)

    def _send_what_is_due(self, is_starting: bool = False) -> int:
        """Follow the session, and return when the next tick is to be sent."""
        self._offset = self._measure_offset()  # Link's clock drifts from the node's
        if self._is_waiting:
            return self.now() + _MAX_SLEEP
        lead, has_listener = self._client.routes.lead() + _EARLY, self._client.routes.destinations
        self._output.follow(self._led_timeline(), lead)
        if is_starting:
            self._start_session(lead)
        state = self._link.captureAppSessionState()
        if state.isPlaying() and has_listener and not self._is_playing:
            beat = state.beatAtTime(state.timeForIsPlaying(), self.quantum)
            self._output.play_from(beat, self.quantum)
        elif self._is_playing and not state.isPlaying():
            self._output.stop()
        self._is_playing = state.isPlaying() and (self._is_playing or bool(has_listener))
        self._show_session(state)
        return self._output.send_until(self.now() + lead) - lead

    def _start_session(self, lead: int) -> None:
        """Start it: alone at once, and with peers on the next downbeat that can be sent in time."""
        state = self._link.captureAppSessionState()
        tick = self._output.next_tick
        time = round(state.timeAtBeat(tick / TICKS_PER_BEAT, self.quantum))
        state.setIsPlaying(True, time)
        if is_alone := not self._link.numPeers():
            downbeat = math.ceil(tick / TICKS_PER_BEAT / self.quantum) * self.quantum
            state.requestBeatAtTime(downbeat, time, self.quantum)
        self._link.commitAppSessionState(state)
        if is_alone:
            self._output.renumber(downbeat * TICKS_PER_BEAT)
            self._output.follow(self._timeline(), lead)

    def _show_session(self, state: "link.SessionState") -> None:
        self.bpm = round(state.tempo(), 2)
        self.running = state.isPlaying()
        if self.bpm != self._stored_bpm and self.now() - self._stored_at > _STORE_INTERVAL:
            self._stored_at, self._stored_bpm = self.now(), self.bpm
            self._report_own_change()

    def _force_beat(self, state: "link.SessionState", beat: float, date: int) -> float:
        """Move the session's phase to that of a beat, by the shortest way. Return its own beat."""
        time, half = date - self._offset, self.quantum / 2
        present = state.beatAtTime(time, self.quantum)
        error = (beat - present + half) % self.quantum - half
        if abs(error) * 60 * SECOND / state.tempo() > _MAX_FOLLOWING_ERROR:
            state.forceBeatAtTime(present + error, time, self.quantum)
        return present + error

    def _led_timeline(self) -> BeatTimeline:
        """Return the session's timeline, put back if it has jumped while incoming clock leads."""
        timeline, earlier = self._timeline(), self._output.timeline
        if not (self._input.is_playing and earlier and timeline.has_jumped_from(earlier)):
            return timeline
        state, time = self._link.captureAppSessionState(), timeline.date - self._offset
        state.setTempo(earlier.bpm, time)
        state.forceBeatAtTime(beat := earlier.beat_at(timeline.date), time, self.quantum)
        self._link.commitAppSessionState(state)
        return earlier._replace(date=timeline.date, beat=beat)

    def _timeline(self) -> BeatTimeline:
        now, state = self.now(), self._link.captureAppSessionState()
        return BeatTimeline(now, state.beatAtTime(now - self._offset, self.quantum), state.tempo())

    def _measure_offset(self) -> int:
        """Return the node's time minus Link's, from the quickest of a few readings."""
        clock = self._link.clock()
        readings = [(self.now(), clock.micros(), self.now()) for _ in range(3)]
        before, theirs, after = min(readings, key=lambda each: each[2] - each[0])
        return (before + after) // 2 - theirs
