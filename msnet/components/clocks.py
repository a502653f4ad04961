"""MIDI clock, and MIDI Time Code."""

from msnet.components.settings import Choice, Number
from msnet.components.transport import Transported
from msnet_protocol.midi import timecode
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.timecode import Timecode
from msnet_protocol.units import SECOND

_TICKS_A_BEAT, _TICKS_A_SIXTEENTH = 24, 6


class Clock(Transported):
    """Sends MIDI clock, with start, stop and song position."""

    signature = "CLCK"
    bpm = Number(120.0, 20.0, 400.0, "Beats a minute.")
    _ticks = 0

    def time_of_beat(self, beat: float) -> int:
        return round(beat * 60 * SECOND / self.bpm)

    def locate(self, time: int, date: int) -> None:
        sixteenths = min(round(4 * time * self.bpm / (60 * SECOND)), 16383)
        self._ticks = sixteenths * _TICKS_A_SIXTEENTH
        self.send(Event.make("songpos", pos=sixteenths, date=date))

    def moved(self, date: int) -> None:
        self.send(
            Event.make(
                "stop" if not self.running else "continue" if self._ticks else "start", date=date
            )
        )

    def step(self, date: int) -> float:
        self._ticks += 1
        self.send(Event(b"\xf8", date))
        return 60 * SECOND / self.bpm / _TICKS_A_BEAT


class TimecodeGenerator(Transported):
    """Sends MIDI Time Code."""

    signature = "MTCG"
    fps = Choice(["25", "24", "29.97", "30"], "Frames a second. 29.97 is drop-frame.")
    bpm = Number(120.0, 20.0, 400.0, "The tempo by which a song position becomes a time.")
    _quarters = _piece = 0
    _fps = 25.0

    def start(self) -> None:
        self._fps = float(self.fps)
        super().start()

    def changed(self, key: str) -> None:
        if key == "fps":
            self.locate(int(self._quarters * timecode.frame_length(self._fps) / 4), self.now())
        super().changed(key)

    def time_of_beat(self, beat: float) -> int:
        return round(beat * 60 * SECOND / self.bpm)

    def locate(self, time: int, date: int) -> None:
        self._fps = float(self.fps)
        position = Timecode.from_date(time, self._fps)
        self._quarters, self._piece = 4 * position.frame_count, 0
        self.send(Event(timecode.full_frame(position), date))

    def step(self, date: int) -> float:
        spelt = Timecode.from_frame_count((self._quarters - self._piece) // 4, self._fps)
        self.send(Event(timecode.quarter_frames(spelt)[self._piece], date))
        self._quarters, self._piece = self._quarters + 1, (self._piece + 1) % 8
        return float(timecode.frame_length(self._fps)) / 4
