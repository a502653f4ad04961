from msnet.components.component import Component
from msnet.components.release_memory import HeldNoteTreatments
from msnet.components.settings import Flag, Number
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import ALL_NOTES_OFF, HeldNotes, ends_all_notes
from msnet_protocol.midi.tempo import TempoEstimator
from msnet_protocol.units import MS


class Echo(Component):
    """Repeats each note, more softly each time."""

    signature = "ECHO"
    _keeps_old_scene_settings = True
    delay_ms = Number(250, 1, 10_000, "The time between repeats.")
    repeats = Number(3, 0, 32, "How many.")
    decay = Number(0.6, 0.0, 1.0, "The share of its velocity that each repeat keeps.")
    follow_clock = Flag(False, "Whether incoming clock sets the time, once it has come.")
    beats = Number(0.5, 0.01, 16.0, "The time between repeats, if it follows the clock.")

    def start(self) -> None:
        self._down = HeldNoteTreatments[tuple[int, ...]]()  # the delays of each key's repeats
        self._sounding = HeldNotes()
        self._tempo = TempoEstimator()
        self._all_off_counts: dict[tuple[int, int], int] = {}  # by port and channel

    def receive(self, event: Event) -> None:
        if ends_all_notes(event.raw):
            self._silence_channel(event)
        self._play(event)
        if event.type == "clock":
            self._tempo.tick(event.date)
        elif event.type in ("note", "note_on") and event.velocity:
            steps, beat = range(1, self.repeats + 1), self.follow_clock and self._tempo.beat
            gap = max(round(beat * self.beats), MS) if beat else self.delay_ms * MS
            echoes = {n * gap: round(event.velocity * self.decay**n) for n in steps}
            delays = tuple(delay for delay, velocity in echoes.items() if velocity)
            for delay in delays:
                self._repeat(event.copy(velocity=echoes[delay]), delay)
            self._down.follow(event, delays)
        elif event.type in ("note_off", "note_on"):
            for delays in self._down.release(event):
                for delay in delays:
                    self._repeat(event, delay)

    def _silence(self) -> None:
        for port, channel in self._all_off_counts:
            all_off = bytes([0xB0 | channel, ALL_NOTES_OFF, 0])
            self._silence_channel(Event(all_off, self.now(), port))

    def _silence_channel(self, all_off: Event) -> None:
        port_channel = all_off.port, all_off.channel
        self._all_off_counts[port_channel] = self._all_off_counts.get(port_channel, 0) + 1
        self._down.release_all(all_off)
        for release in self._sounding.released_by(all_off):
            self._play(release)

    def _repeat(self, event: Event, delay: int) -> None:
        later = Event(event.raw, event.date + delay, event.port)
        all_off_count = self._all_off_counts.setdefault((event.port, event.channel), 0)
        self.call_at(later.date, self._play_unless_silenced, later, all_off_count)

    def _play_unless_silenced(self, event: Event, all_off_count: int) -> None:
        if self._all_off_counts[event.port, event.channel] == all_off_count:
            self._play(event)

    def _play(self, event: Event) -> None:
        self._sounding.follow(event.raw, event.port)
        self.send(event)
