from msnet.components.component import Component
from msnet.components.settings import Choice, Number
from msnet_protocol.midi import messages
from msnet_protocol.midi.event import Event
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
        self._held: dict[tuple[int, int], Event] = {}
        self._is_playing = False

    def receive(self, event: Event) -> None:
        if event.type == "note":
            for message in to_plain(event):
                self.call_at(message.date, self.receive, message)
        elif event.type == "note_on" and event.velocity:
            self._held[event.note, event.channel] = event
            if not self._is_playing:
                self._is_playing, date = True, event.date + _CHORD_TIME
                self.call_at(date, self._step, date, 0)
        elif event.type in ("note_on", "note_off"):
            self._held.pop((event.note, event.channel), None)
        else:
            self.send(event)

    def _pattern(self) -> list[tuple[int, Event]]:
        keys = self._held if self.order == "played" else sorted(self._held)
        up = [
            (key[0] + 12 * octave, self._held[key])
            for octave in range(self.octaves)
            for key in keys
        ]
        up = [step for step in up if step[0] < 128]
        return {"down": up[::-1], "up-down": up + up[-2:0:-1]}.get(self.order, up)

    def _step(self, date: float, count: int) -> None:
        self._is_playing = bool(self._held)
        if pattern := self._pattern():
            pitch, key = pattern[count % len(pattern)]
            length = 60 * SECOND / self.bpm / self.steps
            note = messages.note(
                pitch, key.velocity, duration=int(length * self.gate), channel=key.channel
            )
            self.send(Event(note.raw, round(date), key.port))
            self.call_at(round(date + length), self._step, date + length, count + 1)
