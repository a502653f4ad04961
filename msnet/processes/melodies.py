"""Processes that play notes."""

from collections.abc import Sequence

from msnet.processes.process import Parameter, Process, ProcessOutputClient
from msnet_protocol.midi import messages
from msnet_protocol.units import MS


class Melody(Process):
    """A process that plays a note at each step. Values are rounded, and kept in MIDI's range.

    A velocity of 0 is a rest. The `value` is the last pitch.
    """

    def __init__(
        self,
        client: ProcessOutputClient,
        pitch: Parameter = 60,
        velocity: Parameter = 80,
        deltat: Parameter = 250 * MS,
        duration: Parameter = 200 * MS,
        *,
        program: "Parameter | None" = None,
        channel: Parameter = 0,
        count: int | None = None,
    ) -> None:
        super().__init__(client, lambda: None, deltat, count)
        self.pitch, self.velocity, self.duration = pitch, velocity, duration
        self.program, self.channel = program, channel
        self._sent_program: tuple[int, int] | None = None

    def _play(self, number: int) -> int:
        pitch, velocity = self._read_clamped("pitch", 127), self._read_clamped("velocity", 127)
        channel = self._read_clamped("channel", 15)
        duration = self._read_clamped("duration", 3_600_000 * MS)
        if self.program is not None:
            program = self._read_clamped("program", 127)
            if number == 0 or (channel, program) != self._sent_program:
                self._sent_program = channel, program
                self._client.send(messages.program_change(program, channel=channel), self.date)
        if velocity:
            self._client.send(
                messages.note(pitch, velocity, duration=duration, channel=channel), self.date
            )
        return pitch

    def _read_clamped(self, name: str, high: int) -> int:
        return round(max(0.0, min(high, float(self._read(name)))))


class ListMelody(Melody):
    """A melody from lists. Each cycles at its own length, so short lists make a long phrase.

    With `repeats`, it sleeps after that many rounds of the pitches.
    """

    def __init__(
        self,
        client: ProcessOutputClient,
        pitches: Sequence[float],
        velocities: Sequence[float] = (80,),
        deltats: Sequence[float] = (250 * MS,),
        durations: Sequence[float] = (200 * MS,),
        *,
        program: "Parameter | None" = None,
        channel: Parameter = 0,
        repeats: int | None = None,
    ) -> None:
        if not (pitches and velocities and deltats and durations):
            raise ValueError("a list is empty: each needs at least one value")
        count = None if repeats is None else repeats * len(pitches)
        super().__init__(
            client,
            pitches,
            velocities,
            deltats,
            durations,
            program=program,
            channel=channel,
            count=count,
        )
