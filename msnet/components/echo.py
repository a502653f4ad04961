from msnet.components.component import Component
from msnet.components.mapping import Strikes
from msnet.components.settings import Number
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS


class Echo(Component):
    """Repeats each note, more softly each time."""

    signature = "ECHO"
    delay_ms = Number(250, 1, 10_000, "The time between repeats.")
    repeats = Number(3, 0, 32, "How many.")
    decay = Number(0.6, 0.0, 1.0, "The share of its velocity that each repeat keeps.")

    def start(self) -> None:
        self._strikes = Strikes[list[int]]()

    def receive(self, event: Event) -> None:
        self.send(event)
        if event.type in ("note", "note_on") and event.velocity:
            steps = range(1, self.repeats + 1)
            echoes = {n * self.delay_ms * MS: round(event.velocity * self.decay**n) for n in steps}
            delays = [delay for delay, velocity in echoes.items() if velocity]
            for delay in delays:
                self.send(event.copy(velocity=echoes[delay]), at=event.date + delay)
            if event.type == "note_on":
                self._strikes.press(event, delays)
        elif event.type in ("note_off", "note_on"):
            for delays in self._strikes.release(event):
                for delay in delays:
                    self.send(event, at=event.date + delay)
