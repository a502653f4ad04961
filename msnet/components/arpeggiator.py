from msnet.components.component import Component
from msnet.components.settings import Choice, Flag, Number
from msnet_protocol.midi import messages
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes, Key, ends_all_notes
from msnet_protocol.midi.plain import to_plain
from msnet_protocol.midi.tempo import TICKS_PER_BEAT, TempoEstimator
from msnet_protocol.midi.transport import TICKS_PER_SIXTEENTH
from msnet_protocol.units import MS, SECOND

_CHORD_TIME = 10 * MS  # the fingers of a chord do not land together


class Arpeggiator(Component):
    """Plays the held keys one after another."""

    signature = "ARPG"
    bpm = Number(120.0, 20.0, 400.0, "Beats a minute.")
    steps = Number(4, 1, 16, "Notes in a beat.")
    order = Choice(["up", "down", "up-down", "played"], "The order of the notes.")
    octaves = Number(1, 1, 4, "How many octaves the pattern spans.")
    gate = Number(0.5, 0.05, 1.0, "The share of a step that a note lasts.")
    follow_clock = Flag(False, "Whether it steps with incoming clock, not by bpm.")

    def start(self) -> None:
        self._held = HeldNotes()
        self._note_ons: dict[Key, Event] = {}  # in the order of playing
        self._is_playing = False  # at its own bpm
        self._count = 0  # of the steps since the keys went down
        self._tempo, self._ticks = TempoEstimator(), 0
        self._stopped_at: int | None = None  # song position in ticks; clock may go on after Stop

    def changed(self, key: str) -> None:
        self._start_stepping(self.now())

    def receive(self, event: Event) -> None:
        if event.type == "note":
            for message in to_plain(event):
                self.call_at(message.date, self.receive, message)
        elif event.type in ("note_on", "note_off"):
            self._handle_key(event)
        else:
            if ends_all_notes(event.raw):
                for release in self._held.released_by(event):
                    self._handle_key(release)
            self.send(event)
            self._follow_clock(event)

    def _follow_clock(self, event: Event) -> None:
        if event.type == "start":
            self._ticks, self._stopped_at = 0, None
        elif event.type == "stop" and self._stopped_at is None:
            self._stopped_at = self._ticks
        elif event.type == "songpos":
            self._ticks = event.pos * TICKS_PER_SIXTEENTH
            self._stopped_at = None if self._stopped_at is None else self._ticks
        elif event.type == "continue" and self._stopped_at is not None:
            self._ticks, self._stopped_at = self._stopped_at, None
        elif event.type == "clock":
            self._tempo.tick(event.date)
            wait = -self._ticks * self.steps % TICKS_PER_BEAT / self.steps  # in ticks
            self._ticks += 1
            if self.follow_clock and wait < 1:
                beat = self._tempo.beat or 60 * SECOND / self.bpm
                self._play_step(event.date + wait * beat / TICKS_PER_BEAT, beat / self.steps)

    def _handle_key(self, event: Event) -> None:
        key = self._held.follow(event.raw, event.port) or 0
        if not self._held.is_down(key):
            self._note_ons.pop(key, None)
            return
        self._note_ons[key] = event
        self._start_stepping(event.date + _CHORD_TIME)

    def _start_stepping(self, date: int) -> None:
        if self._note_ons and not self._is_playing and not self.follow_clock:
            self._is_playing = True
            self.call_at(date, self._step, date)

    def _pattern(self) -> list[tuple[int, Event]]:
        keys = list(self._note_ons.values())
        if self.order != "played":
            keys.sort(key=lambda key: (key.note, key.channel))
        up = [(key.note + 12 * octave, key) for octave in range(self.octaves) for key in keys]
        up = [step for step in up if step[0] < 128]
        return {"down": up[::-1], "up-down": up + up[-2:0:-1]}.get(self.order, up)

    def _step(self, date: float) -> None:
        length = 60 * SECOND / self.bpm / self.steps
        self._is_playing = not self.follow_clock and self._play_step(date, length)
        if self._is_playing:
            self.call_at(round(date + length), self._step, date + length)

    def _play_step(self, date: float, length: float) -> bool:
        """Play the next note of the pattern. Return whether any key is down."""
        if pattern := self._pattern():
            pitch, key = pattern[self._count % len(pattern)]
            duration = int(length * self.gate)
            note = messages.note(pitch, key.velocity, duration=duration, channel=key.channel)
            self.send(Event(note.raw, round(date), key.port))
        self._count = self._count + 1 if pattern else 0
        return bool(pattern)
