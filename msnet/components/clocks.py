"""The MIDI clock and MIDI Time Code generators."""

import dataclasses

from msnet.components.autostart import AutostartComponent, autostart_flag
from msnet.components.settings import Choice, Number, Text
from msnet.components.transport import StartStopComponent, mmc_device
from msnet.kernel.look_ahead import LookAhead
from msnet_protocol.midi import timecode
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.tempo import TICKS_PER_BEAT
from msnet_protocol.midi.timecode import Timecode
from msnet_protocol.midi.transport import CONTINUE, START, STOP, TICKS_PER_SIXTEENTH
from msnet_protocol.units import SECOND


class Clock(StartStopComponent):
    """Sends MIDI clock, with start, stop and song position."""

    signature = "CLCK"
    _look_ahead = LookAhead.AT_SOURCE
    bpm = Number(120.0, 20.0, 400.0, "Beats a minute.")
    device = mmc_device()
    _ticks = 0
    _has_had_listener = False  # the song starts when the first destination is connected
    _has_had_instrument = False  # and again for the first that is more than a monitor

    def stop(self) -> None:
        if self.running and self._has_had_listener:
            self._client.send_now(Event.make("stop", date=max(self.now(), self._sent_ahead_to)))

    def time_of_beat(self, beat: float) -> int:
        return round(beat * 60 * SECOND / self.bpm)

    def locate(self, time: int, date: int) -> None:
        sixteenths = min(round(4 * time * self.bpm / (60 * SECOND)), 16383)
        self._ticks = sixteenths * TICKS_PER_SIXTEENTH
        self._send_ahead(Event.make("songpos", pos=sixteenths, date=date))

    def moved(self, date: int) -> None:
        self._has_had_listener = self._has_had_listener or bool(self._client.routes.destinations)
        self._has_had_instrument |= self._client.routes.reaches_instrument
        status = STOP if not self.running else CONTINUE if self._ticks else START
        self._send_ahead(Event(bytes([status]), date))

    def step(self, date: int) -> float:
        if not self._has_had_listener and self._client.routes.destinations:
            self.moved(date)
        elif not self._has_had_instrument and self._client.routes.reaches_instrument:
            self._ticks = 0
            self.moved(date)
        self._ticks += self._has_had_listener
        self._send_ahead(Event(b"\xf8", date))
        return 60 * SECOND / self.bpm / TICKS_PER_BEAT


def _position(text: str, fps: float = 30) -> Timecode:
    """Parse a time code. A frame that this rate lacks becomes the nearest one."""
    hours, minutes, seconds, frames, _ = dataclasses.astuple(Timecode.parse(text, 30))
    first = 2 if fps == 29.97 and minutes % 10 and not seconds else 0
    return Timecode(hours, minutes, seconds, min(max(frames, first), round(fps) - 1), fps)


class TimecodeGenerator(AutostartComponent, StartStopComponent):
    """Sends MIDI Time Code."""

    signature = "MTCG"
    _look_ahead = LookAhead.AT_SOURCE
    fps = Choice(["25", "24", "29.97", "30"], "Frames a second. 29.97 is drop-frame.")
    bpm = Number(120.0, 20.0, 400.0, "The tempo by which a song position becomes a time.")
    device = mmc_device()
    offset = Text("00:00:00:00", "The time code at which the song begins.", _position)
    autostart = autostart_flag()

    def start(self) -> None:
        self._set_position(0)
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
        self._send_ahead(Event(timecode.full_frame(self._set_position(time)), date))

    def _set_position(self, time: int) -> Timecode:
        self._fps = float(self.fps)
        self._offset = _position(self.offset, self._fps).date
        position = Timecode.from_date(self._offset + time, self._fps)
        self._quarters, self._piece = 4 * position.frame_count, 0
        return position

    def step(self, date: int) -> float:
        position = Timecode.from_frame_count((self._quarters - self._piece) // 4, self._fps)
        self._send_ahead(Event(timecode.quarter_frames(position)[self._piece], date))
        self._quarters, self._piece = self._quarters + 1, (self._piece + 1) % 8
        return float(timecode.frame_length(self._fps)) / 4
