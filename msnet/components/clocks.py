"""MIDI clock, and MIDI Time Code."""

import dataclasses

from msnet.components.autostart import AutostartComponent, autostart_flag
from msnet.components.settings import Choice, Number, Text
from msnet.components.transport import TransportComponent, mmc_device
from msnet_protocol.midi import timecode
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.tempo import TICKS_A_BEAT
from msnet_protocol.midi.timecode import Timecode
from msnet_protocol.midi.transport import TICKS_A_SIXTEENTH
from msnet_protocol.units import SECOND


class Clock(TransportComponent):
    """Sends MIDI clock, with start, stop and song position."""

    signature = "CLCK"
    bpm = Number(120.0, 20.0, 400.0, "Beats a minute.")
    device = mmc_device()
    _ticks = 0
    _is_heard = False  # its song begins with its first listener

    def stop(self) -> None:
        if self.running and self._is_heard:
            self._client.send_now(Event.make("stop", date=self.now()))

    def time_of_beat(self, beat: float) -> int:
        return round(beat * 60 * SECOND / self.bpm)

    def locate(self, time: int, date: int) -> None:
        sixteenths = min(round(4 * time * self.bpm / (60 * SECOND)), 16383)
        self._ticks = sixteenths * TICKS_A_SIXTEENTH
        self.send(Event.make("songpos", pos=sixteenths, date=date))

    def moved(self, date: int) -> None:
        self._is_heard = self._is_heard or bool(self._client.routes.destinations)
        self.send(
            Event.make(
                "stop" if not self.running else "continue" if self._ticks else "start", date=date
            )
        )

    def step(self, date: int) -> float:
        if not self._is_heard and self._client.routes.destinations:
            self.moved(date)
        self._ticks += self._is_heard
        self.send(Event(b"\xf8", date))
        return 60 * SECOND / self.bpm / TICKS_A_BEAT


def _position(text: str, fps: float = 30) -> Timecode:
    """A frame that this rate lacks becomes its nearest."""
    hours, minutes, seconds, frames, _ = dataclasses.astuple(Timecode.parse(text, 30))
    first = 2 if fps == 29.97 and minutes % 10 and not seconds else 0
    return Timecode(hours, minutes, seconds, min(max(frames, first), round(fps) - 1), fps)


class TimecodeGenerator(AutostartComponent, TransportComponent):
    """Sends MIDI Time Code."""

    signature = "MTCG"
    fps = Choice(["25", "24", "29.97", "30"], "Frames a second. 29.97 is drop-frame.")
    bpm = Number(120.0, 20.0, 400.0, "The tempo by which a song position becomes a time.")
    device = mmc_device()
    offset = Text("00:00:00:00", "The time code at which the song begins.", _position)
    autostart = autostart_flag()

    def start(self) -> None:
        self._place(0)
        super().start()

    def changed(self, key: str) -> None:
        if key in ("fps", "offset"):
            position = int(self._quarters * timecode.frame_length(self._fps) / 4)
            self.locate(max(position + 1 - self._offset, 0), self.now())
        super().changed(key)

    def time_of_position(self, position: int) -> int:
        return position - self._offset

    def time_of_beat(self, beat: float) -> int:
        return round(beat * 60 * SECOND / self.bpm)

    def locate(self, time: int, date: int) -> None:
        self.send(Event(timecode.full_frame(self._place(time)), date))

    def _place(self, time: int) -> Timecode:
        self._fps = float(self.fps)
        self._offset = _position(self.offset, self._fps).date
        position = Timecode.from_date(self._offset + time, self._fps)
        self._quarters, self._piece = 4 * position.frame_count, 0
        return position

    def step(self, date: int) -> float:
        spelt = Timecode.from_frame_count((self._quarters - self._piece) // 4, self._fps)
        self.send(Event(timecode.quarter_frames(spelt)[self._piece], date))
        self._quarters, self._piece = self._quarters + 1, (self._piece + 1) % 8
        return float(timecode.frame_length(self._fps)) / 4
