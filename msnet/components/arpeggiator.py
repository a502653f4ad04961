from msnet.components.component import Component
from msnet.components.settings import Choice, Number
from msnet_protocol.midi import messages
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import Held, Key, ends_all_notes
from msnet_protocol.midi.plain import to_plain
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

    def start(self) -> None:
        self._held = Held()
        self._struck: dict[Key, Event] = {}  # in the order of playing
        self._is_playing = False

    def receive(self, event: Event) -> None:
        if event.type == "note":
            for message in to_plain(event):
                self.call_at(message.date, self.receive, message)
        elif event.type in ("note_on", "note_off"):
            self._take_key(event)
        else:
            if ends_all_notes(event.raw):
                for release in self._held.released_by(event):
                    self._take_key(release)
            self.send(event)

    def _take_key(self, event: Event) -> None:
        key = self._held.follow(event.raw, event.port) or 0
        if not self._held.is_down(key):
            self._struck.pop(key, None)
            return
        self._struck[key] = event
        if not self._is_playing:
            self._is_playing, date = True, event.date + _CHORD_TIME
            self.call_at(date, self._step, date, 0)

    def _pattern(self) -> list[tuple[int, Event]]:
        keys = list(self._struck.values())
        if self.order != "played":
            keys.sort(key=lambda key: (key.note, key.channel))
        up = [(key.note + 12 * octave, key) for octave in range(self.octaves) for key in keys]
        up = [step for step in up if step[0] < 128]
        return {"down": up[::-1], "up-down": up + up[-2:0:-1]}.get(self.order, up)

    def _step(self, date: float, count: int) -> None:
        self._is_playing = bool(self._struck)
        if pattern := self._pattern():
            pitch, key = pattern[count % len(pattern)]
            length = 60 * SECOND / self.bpm / self.steps
            note = messages.note(
                pitch, key.velocity, duration=int(length * self.gate), channel=key.channel
            )
            self.send(Event(note.raw, round(date), key.port))
            self.call_at(round(date + length), self._step, date + length, count + 1)
